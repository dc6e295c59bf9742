app_name: semigraph run
header: "semigraph run [-m] [--config-dir DIR] [key=value ...]"
footer: "`--cfg job` prints the config and runs nothing. `--hydra-help` lists the other flags."
template: |
  ${hydra.help.header}

  Tune over the grid for t0 rounds, evaluate for T rounds on each seed, and write CSVs and figures.

  == Examples ==
  semigraph run algo=semigraphts env=synthetic
  semigraph run env=lastfm algo.v=1 algo.lam=5
  semigraph run -m algo=semigraphts,semits_ind env.gamma=0,5,10
  semigraph run -m algo=semigraphts,semits_ind tuning=race retune=true grid=wide
  semigraph run experiment=fig1
  semigraph run env=custom env.graph=friends.csv env.interactions=plays.csv env.items=features.csv
  semigraph run env=log env.log=shown.csv env.items=features.csv

  == Groups (group=option) ==
  $APP_CONFIG_GROUPS
  == Keys (key=value) ==
  $CONFIG
  ${hydra.help.footer}
