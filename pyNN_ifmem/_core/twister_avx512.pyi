from .twister import Twister as Twister
