import os

from hypothesis import settings

# Tests run side by side, so a thread pool in each would only fight the others for cores.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
