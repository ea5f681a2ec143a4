"""The modules that old pickles name and that are gone, with where their classes live.

The parent of each imports this module, since pickle imports a parent before its child.
"""

from age_env._shared import alias

alias("agents._benchmark.store", {"Results": "agents.benchmark:Results"})
alias("agents._runs.saved", {"SavedAgent": "agents._records.saved:SavedAgent"})
alias("agents._training.saved", {"SavedAgent": "agents._records.saved:SavedAgent"})
alias("agents._training.vec_env", {"VecEnvAdapter": "agents.sb3:VecEnvAdapter"})
alias("agents.sb3._vec_env", {"VecEnvAdapter": "agents.sb3:VecEnvAdapter"})
alias("agents.sb3._learn", {"_Recurrent": "agents._learners.library:_Recurrent"})
alias(
    "agents._learners.views",
    {f"{kind}View": f"agents._learners.shaping:{kind}Shaping" for kind in ("", "Raw", "Family")},
)
