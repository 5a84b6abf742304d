"""Print the requirements of some of the package's extras, or its --own or --oldest ones."""

import re
import sys
from importlib.metadata import requires

for line in requires("pyNN_ifmem"):
    requirement, _, marker = line.partition(";")
    if "--oldest" in sys.argv and not marker:
        print(requirement.replace(" ", "").replace(">=", "=="))
    if "--own" in sys.argv and not marker:
        print(requirement.replace(" ", ""))
    if set(re.findall(r"extra == .(\w+)", marker)) & set(sys.argv[1:]):
        print(requirement.replace(" ", ""))
