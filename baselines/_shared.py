"""The door for `agents`: all that may be used there beyond the public names."""

from baselines._output.figures import label, new_figure, save_figure
from baselines._output.text import percent, plain_data, print_json, printable, table
from baselines.oracle import AccuracyWarning
from baselines.scoring._diagnosis import visits_of
from baselines.scoring._policies import ages_of, shared_oracle
from baselines.scoring._ranking import baseline_scores, print_scores
from baselines.scoring._ranking_plot import draw_regrets
from baselines.scoring._refusals import NeedsPlay, NeedsSimulate
from baselines.scoring._score import Score, policy_of, score, score_agent
