"""A constant that cites a study is one that the study varies."""

import re
from pathlib import Path

import statsmodels_hd

COMMENTED = re.compile(r"((?:^#.*\n)+)([A-Z_, ]+) = ", re.MULTILINE)


def test_a_cited_study_varies_the_constant():
    cited = [
        (study, name)
        for path in Path(statsmodels_hd.__file__).parent.rglob("*.py")
        for comment, names in COMMENTED.findall(path.read_text(encoding="utf-8"))
        for study in re.findall(r"study\W+`(\w+)`", comment)
        for name in names.split(", ")
    ]
    sources = {study: (Path(__file__).parent / f"{study}.py").read_text(encoding="utf-8") for study, _ in cited}
    assert len(cited) > 10
    assert [(study, name) for study, name in cited if f'.{name}"' not in sources[study]] == []
