"""Print the requirements of some of the installed package's extras."""

import re
import sys
from importlib.metadata import requires

for line in requires("pyNN_ifmem"):
    requirement, _, marker = line.partition(";")
    if set(re.findall(r"extra == .(\w+)", marker)) & set(sys.argv[1:]):
        print(requirement.replace(" ", ""))
