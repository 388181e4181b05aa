"""Storm as a peer."""

import tempfile
import time
from pathlib import Path


def long_run(text, solver):
    """The seconds that Storm takes to build and solve a PRISM program, and the long-run probability of "up"."""
    import stormpy
    from stormpy import developer

    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "model.sm")).write_text(text)
        start = time.perf_counter()
        program = stormpy.parse_prism_program(path, prism_compatibility=True)
        properties = stormpy.parse_properties('LRA=? ["up"]', context=program)
        model = stormpy.build_model(program, properties)
        environment = stormpy.Environment()
        settings = environment.solver()
        if solver == "Eigen":
            settings.set_linear_equation_solver_type(developer.EquationSolverType.EIGEN)
        else:
            settings.set_linear_equation_solver_type(developer.EquationSolverType.NATIVE)
            settings.native().method = developer.NativeLinearEquationSolverMethod.GAUSS_SEIDEL
            settings.native().precision = type(settings.native().precision)(1e-13)
        result = stormpy.model_checking(model, properties[0], only_initial_states=True, environment=environment)
        return time.perf_counter() - start, result.get_value(model.initial_states[0])
