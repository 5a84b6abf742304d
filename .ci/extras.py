"""Print the requirements of some of the package's extras, or its --own or --oldest ones.

Those that are not meant for this Python are left out.
"""

import sys
from importlib.metadata import requires

from packaging.requirements import Requirement

for line in requires("pyNN_ifmem"):
    marker = Requirement(line).marker
    requirement = line.partition(";")[0].replace(" ", "")
    if marker is None or marker.evaluate({"extra": ""}):
        if "--oldest" in sys.argv:
            print(requirement.replace(">=", "=="))
        if "--own" in sys.argv:
            print(requirement)
    elif any(marker.evaluate({"extra": name}) for name in sys.argv[1:] if name[0] != "-"):
        print(requirement)
