"""Run a recipe with no two stages at once, so that their times add up, and print the results.

python benchmarks/one_by_one.py RECIPE '{"only": ["tri"]}'    with the keywords of `asrfx.run`
"""

import json
import sys

import asrfx
from asrfx.engine import runner

if __name__ == "__main__":
    runner._MAX_STAGES_AT_ONCE = 1
    print(json.dumps(dict(asrfx.run(sys.argv[1], quiet=True, **json.loads(sys.argv[2])))))
