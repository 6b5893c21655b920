"""The page, for a study that has costs."""

from dataclasses import replace

import httpx

from bpcore.storage.threshold import Threshold
from tests.tasks.present.app.test_routes import FORM, words
from tests.tasks.present.app.wards import PERSON, release, serving


def test_the_page_and_the_json_say_whether_the_budget_pays_for_one_person():
    plain = release("yes or no")
    threshold = Threshold(100.0, plain.served.usage.safe_range, plain.served.usage.risk)
    usage = replace(plain.served.usage, costs={"drug": "price"}, threshold=threshold)
    with serving(lambda: replace(plain, served=replace(plain.served, usage=usage))) as url:

        def page(price, **more):
            return words(httpx.post(url, data=FORM | {"x.price": price} | more))

        assert "and budget: therapy = drug, which costs 1 (served" in page(1)
        assert "therapy = placebo, which costs 0 (beyond the budget)" in page(90)
        assert "Give the cost" in page("")
        assert "A cost is 0 or more" in page(-1)
        assert "says nothing of an edited one" in page(1, risk=50)
        rows = [PERSON | {"price": price} for price in (1, 90)]
        reply = httpx.post(f"{url}/predict", json={"rows": rows}).json()
        assert [row["budget_arm"] for row in reply["rows"]] == ["drug", "placebo"]
        refused = httpx.post(f"{url}/predict", json={"rows": [PERSON | {"price": -1}]})
        assert refused.status_code == 422 and "negative in column 'price'" in refused.text
