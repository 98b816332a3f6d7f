from cellcache.optimize import monitor


def test_long_steps_end_the_work_early_enough_to_keep_the_limit(monkeypatch):
    now_s = [0.0]
    monkeypatch.setattr(monitor.time, "perf_counter", lambda: now_s[0])
    clock = monitor.Monitor(time_limit_s=600)

    while not clock.expired():
        now_s[0] += 7

    assert 570 <= now_s[0] <= 600 - 7
