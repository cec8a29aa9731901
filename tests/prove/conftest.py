from generator import setup

setup.require_python("prove")
setup.require("clang-19", "g++")
