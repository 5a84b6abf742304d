from .izhikevich import IzhikevichGroup as IzhikevichGroup
