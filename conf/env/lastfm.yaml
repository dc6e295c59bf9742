# HetRec 2011 LastFM (Cantador, Brusilovsky and Kuflik; Last.fm). For non-commercial use only.
kind: lastfm
name: lastfm
data: null # a folder or the zip; null looks in $SEMIGRAPH_DATA_DIR and the user's cache, then downloads
url: https://files.grouplens.org/datasets/hetrec2011/hetrec2011-lastfm-2k.zip
scale: raw # raw, max, unit or standard
n_arms: 25
repeats: true # false plays each listen at most once, so that nothing pays twice
dim: 25 # principal components of the tags
