"""Which jobs docs/performance.md shows, each by the name of its first benchmark."""

# The summary's jobs, and their titles there.
HEADLINES = {
    "test_basics.py::test_operator[fastifd]": "Alias sums of the time-translation operator, 64 cells",
    "test_basics.py::test_reconstruct[fastifd]": "Wiener filter, 64 to 2048 cells",
    "test_basics.py::test_evolve[fastifd]": "Exact evolution, 2048 cells",
    "test_basics.py::test_forecast[fastifd]": "Forecast, 64 cells",
    "test_basics.py::test_ensemble[fastifd]": "The paper's whole experiment, 100 times",
    "test_maps.py::test_forecast[weather-fastifd]": "Forecast of a map, 721×1440",
    "test_flows.py::test_four_quadrants[fastifd-onestep]": "Gas with shocks, 180×180 cells, one thread",
    "test_flows.py::test_shock_tubes[fastifd-onestep]": "Shock tubes, 200 cells",
    "test_floods.py::test_valley[fastifd]": "A flood, 192×128 cells, one thread",
    "test_tracking.py::test_chaos[fastifd]": "Ensemble filter, 128 cells and 16 members",
    "test_dense.py::test_dense_filter_run[32-fastifd]": "Dense Kalman filter, 32 unknowns",
    "test_downscaling.py::test_terrain[fastifd]": "Downscaling terrain, with a fit and error bars",
}

# The jobs of the table at each of the page's markers, and the contenders that it leaves out.
TABLES: dict[str, dict[str, list[str]]] = {
    "start-up": {
        "test_startup.py::test_first_forecast[bare-import]": ["bare-import"],
        "test_startup.py::test_first_downscale[fastifd-warm-cache]": [],
    },
    "linear": {
        "test_sizes.py::test_precision[64-fastifd-float32]": [],
        "test_sizes.py::test_threads[forecast-fastifd-2-threads]": [],
        "test_sizes.py::test_threads[ensemble-fastifd-2-threads]": [],
        "test_maps.py::test_walls[256x256-fastifd-periodic]": [],
    },
    "gas": {
        "test_flows.py::test_explosion[fastifd-onestep-180]": [],
        "test_flows.py::test_four_quadrants[fastifd-onestep]": ["pyclaw-classic"],
    },
    "floods": {
        "test_floods.py::test_valley[fastifd]": [],
        "test_floods.py::test_dry_land[fastifd-wet]": [],
    },
    "flow-ensembles": {
        "test_flow_ensembles.py::test_ensemble[channels-bare-forecast]": [],
        "test_flow_ensembles.py::test_extras[bare-forecast]": [],
    },
    "nonlinear": {
        "test_nonlinear.py::test_forecast[fastifd-ifd-32-cells]": [],
        "test_nonlinear.py::test_fit": [],
    },
    "downscaling": {"test_downscaling.py::test_terrain[fastifd]": ["fastifd-saved-prior"]},
    "gaps": {
        "test_gaps.py::test_large_maps[land-fastifd-mean]": [],
        "test_gaps.py::test_beside_peers[land-fastifd]": ["fastifd-with-std"],
    },
    "assimilation": {"test_tracking.py::test_one_analysis[fastifd-256]": []},
    "large-ensembles": {"test_large_ensembles.py::test_long_run[1000000-fastifd]": []},
    "dense": {
        "test_dense.py::test_dense_filter_run[128-fastifd]": [],
        "test_dense.py::test_dense_filter_run[512-fastifd]": [],
    },
    "c": {
        "test_from_c.py::test_forecast[64-fastifd]": ["fastifd-c"],
        "test_from_c.py::test_a_whole_program[fastifd-library]": [],
    },
}
