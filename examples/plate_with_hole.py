import fe2fft as ff
from macro_models import plate_with_hole

rve = ff.RVE(
    ff.shapes.random_discs(128, fraction=0.2, count=6, seed=1),  # or ff.read_microstructure(file)
    {
        0: ff.J2(young=2.5, poisson=0.25, yield_stress=0.01, hardening=0.01),
        1: ff.Elastic(young=5.0, poisson=0.25),
    },
)
micro = ff.MicroSolver(rve, pattern="adapted", accuracy=0.01)
result = ff.solve(plate_with_hole(), micro, steps=10)
result.write("out")
