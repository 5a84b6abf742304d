from .traub import TraubGroup as TraubGroup
