# Choi, Kim, Paik and Paik. In synthetic environments, algo.v=theory uses the v_j of their Algorithm 1.
_target_: semigraph_cli.SemiGraphTS
