"""C++ harnesses, and the engine that proves them for all inputs."""
