from tests.runtime.programs.fixtures import census, launcher, temper

__all__ = ["census", "launcher", "temper"]
