from .timing import TimingPathway as TimingPathway
