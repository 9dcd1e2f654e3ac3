"""The lines that a long run prints in a log."""

from simstudy.study.engine import runner


def test_the_time_left_is_not_judged_from_the_first_few_calls(monkeypatch, capsys):
    clock = [0]
    monkeypatch.setattr(runner, "monotonic", lambda: clock[0])
    monkeypatch.delitem(runner.sys.modules, "ipykernel", raising=False)
    progress = runner._ProgressBar()
    clock[0] = 5
    progress.advance(0.001, seconds_left=10)
    assert capsys.readouterr().err == "0% done, timing the methods\n"
    clock[0] = 40
    progress.advance(9.999, seconds_left=30)
    # A quarter of the work took 40 seconds, so the rest takes 120.
    assert capsys.readouterr().err == "25% done, about 02:00 left\n"
