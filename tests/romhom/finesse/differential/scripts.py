"""The first lines of scripts that are written out, for `assert_as_new_models`."""

CAVITY = """
model.add(Laser('L', 2))
model.add(Modulator('EOM', 9e6, 0.2))
model.add(Mirror('ITM', T=0.2, L=0.01, Rc=-4, phi=-2, xbeta=1e-5))
model.add(Mirror('ETM', T=0.1, L=0.01, Rc=5, phi=1))
model.add(Space('feed', model.L.p1, model.EOM.p1, 1))
model.add(Space('way', model.EOM.p2, model.ITM.p1, 0.4))
model.add(Space('inside', model.ITM.p2, model.ETM.p1, 3))
model.add(Variable('heat', 1.0))
model.add(PowerDetector('power', model.ETM.p1.i))
model.add(FieldDetector('field', model.ITM.p1.o, model.L.f.ref))
"""
MODES = """
model.add(Cavity('arm', model.ITM.p2.o))
model.add(Gauss('beam', model.L.p1.o, w0=1e-3, z=-2))
model.modes(maxtem=2)
model.L.tem(0, 1, 0.2)
"""
SIGNAL = """
model.fsig.f = 700
model.add(SignalGenerator('shake', model.ETM.mech.z, 1e-9, 20))
model.add(PowerDetectorDemod1('answer', model.ITM.p1.o, model.fsig.f.ref))
"""
SERVO = """
model.add(ReadoutDC('diode', model.ITM.p1.o))
model.add(Amplifier('servo', 1e-9))
model.add(Wire('cable', model.diode.DC.o, model.servo.p1.i, 1e-4))
model.add(Wire('drive', model.servo.p2.o, model.ITM.mech.z))
"""
LENS = """
model.add(Lens('F', 20))
model.add(Space('behind', model.ETM.p2, model.F.p1, 0.4))
model.add(FieldDetector('focused', model.F.p2.o, 0))
"""
THERMAL = (
    "model.add(HelloVinetDistortions('thermal', model.ETM.p1, coating_absorption=1e-3, "
    "coating_radius=3.6e-3, physical_radius=4e-3, thickness=5e-3, smoothing_steps=1, "
    "absorption_convergence=1e-9, N_x=60, N_y=61))"
)
