"""The door for `agents`: all that may be used there beyond the public names."""

from baselines._output.figures import label, new_figure, save_figure
from baselines._output.text import percent, plain_data, print_json, printable, table
from baselines._policies import (
    NeedsPlay,
    NeedsSimulate,
    ages_of,
    excused_scoring,
    optimum,
    shared_oracle,
)
from baselines._ranking import baseline_scores, draw_regrets, print_scores
from baselines._ranking.choice import Score, policy_of, score, score_agent
from baselines.oracle import AccuracyWarning
from baselines.scoring._agents import Actor, for_arrays
from baselines.scoring._diagnosis import visits_of
from baselines.scoring._fit import check_fit
from baselines.scoring._inside import Bases, layers
