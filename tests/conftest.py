import os

from hypothesis import settings

os.environ["DORA_ZENOH_MULTICAST"] = "off"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")
