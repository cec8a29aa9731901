from tests.runtime.programs.fixtures import launcher, temper

__all__ = ["launcher", "temper"]
