from cleanrl_ppo import score, train


def test_ppo_comes_within_two_percent_of_the_optimum():
    result = score(*train(seed=0))
    assert result.regret + 2 * result.stderr < 0.02
