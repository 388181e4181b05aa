"""Storm itself reads what we export, and we read what it exports."""

import pytest

import sojourn

stormpy = pytest.importorskip("stormpy", reason="needs stormpy: pip install --group storm")

STANDBY = sojourn.Model(
    states=["both good", "one failed", "both failed"],
    initial="both good",
    up="not 'both failed'",
    clocks={"life": "erlang(3, mean=100)", "repair": "coxian([0.2, 0.04], [0.6])"},
    transitions=[
        {"from": "both good", "to": "one failed", "clock": "life"},
        {"from": "one failed", "to": "both failed", "clock": "life"},
        {"from": "one failed", "to": "both good", "clock": "repair", "event": "repaired"},
        {"from": "both failed", "to": "one failed", "clock": "repair", "event": "repaired"},
    ],
    measures={"cost": "300*frequency(repaired) + 40*unavailability"},
)
PROGRAM = """
ctmc
module units
  broken : [0..3] init 1;
  night : bool init false;
  [fail] broken < 3 -> (3 - broken)/7 : (broken' = broken + 1);
  [mend] broken > 0 -> (night ? 0.5 : 2) : (broken' = broken - 1);
  [] true -> 1/12 : (night' = !night);
  [look] night -> 3 : true;
endmodule
label "up" = broken < 2;
rewards "cost" broken > 1 : 50; [mend] true : 7; [look] true : 1; endrewards
rewards broken = 0 : 1; endrewards
"""


def checked(chain, formula):
    """In exact arithmetic, because Storm's iterations stop at 1e-6."""
    result = stormpy.model_checking(chain, stormpy.parse_properties(formula)[0])
    return float(result.get_value(chain.initial_states[0]))


def test_storm_gets_our_measures_from_our_export(tmp_path):
    sojourn.export(STANDBY, tmp_path / "m.drn")
    chain, ours = stormpy.build_model_from_drn[stormpy.Rational](tmp_path / "m.drn"), sojourn.solve(STANDBY).measures
    for name, formula in {
        "availability": 'S=? ["up"]',
        "unavailability": 'S=? ["both_failed"]',
        "failure_frequency": 'R{"failure_frequency"}=? [LRA]',
        "cost": 'R{"cost"}=? [LRA]',
        "mttf": 'T=? [F "failed"]',
    }.items():
        assert checked(chain, formula) == pytest.approx(ours[name], rel=1e-9), name


def test_storm_gets_our_curves_from_our_export(tmp_path):
    sojourn.export(STANDBY, tmp_path / "m.drn")
    chain, ours = stormpy.build_model_from_drn(tmp_path / "m.drn"), sojourn.transient(STANDBY, [250])
    assert checked(chain, 'P=? [F<=250 "failed"]') == pytest.approx(1 - ours.reliability[0], abs=1e-6)
    assert checked(chain, 'R{"cost"}=? [C<=250]') == pytest.approx(ours.totals["cost"][0], rel=1e-6)


@pytest.mark.parametrize("exact", [False, True])
def test_we_get_storms_measures_from_its_export(tmp_path, exact):
    (tmp_path / "m.sm").write_text(PROGRAM)
    program = stormpy.parse_prism_program(tmp_path / "m.sm", prism_compatibility=True)
    options, digits = stormpy.BuilderOptions(), stormpy.io.DirectEncodingExporterOptions()
    options.set_build_all_labels(), options.set_build_all_reward_models(), options.set_build_state_valuations()
    digits.output_precision = 17
    chain = stormpy.build_model[stormpy.Rational](program, options=options)
    written = chain if exact else stormpy.build_model(program, options=options)
    stormpy.io.export_to_drn(written, tmp_path / "m.drn", options=digits)
    ours = sojourn.solve(sojourn.import_(tmp_path / "m.drn")).measures
    for name, formula in {"availability": 'S=? ["up"]', "cost": 'R{"cost"}=? [LRA]', "mttf": 'T=? [F !"up"]'}.items():
        assert ours[name] == pytest.approx(checked(chain, formula), rel=1e-9), name
    assert sojourn.solve(sojourn.import_(tmp_path / "m.drn", up="night")).measures["availability"] == pytest.approx(0.5)
