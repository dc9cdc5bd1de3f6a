import html
from pathlib import Path

import hpcepi


def test_the_assumptions_of_testing_are_in_words():
    options = {"beta": 0.25, "latent_period": 1, "infectious_period": "geometric:mean=4", "sensitivity": 0.8}
    result = hpcepi.compare_testing("karate", by="degree", runs=4, uptake=0.5, quiet=True, **options)
    hpcepi.write_report(result, out="memo.html")
    page = html.unescape(Path("memo.html").read_text())
    disease = "chance of 25%. A case becomes infectious after 1 day, and stays so for 4 days on average (geometric)."
    assert disease in page
    assert (
        "the 50% of people who use the app" in page and "A test finds 80% of infectious cases, and clears 100%" in page
    )
    assert "from 2 random people" in page and "Meaning" not in page
