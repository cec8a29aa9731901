from tools.host import packages

packages.require_python("prove")
packages.require("clang-19", "g++")
