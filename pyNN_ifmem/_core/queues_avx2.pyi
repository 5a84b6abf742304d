from .queues import QueuedBuses as QueuedBuses
