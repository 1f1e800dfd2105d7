import pytest

from rigs.walk.site import Site
from rigs.walk.walk import Walk

MUST_HAPPEN = (
    "move",
    "shed",
    "owed value delivered",
    "crash",
    "safe-state",
    "edit",
    "change of mode on a bad disk",
)


@pytest.mark.parametrize("seed", range(8))
def test_no_interleaving_of_writes_faults_edits_and_crashes_breaks_a_rule(tmp_path, seed):
    with Site(tmp_path).entered() as site:
        seen = Walk(site, seed).run(2500)
    assert [what for what in MUST_HAPPEN if not seen[what]] == []
