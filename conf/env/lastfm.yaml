# HetRec 2011 LastFM (Cantador, Brusilovsky and Kuflik; Last.fm). For non-commercial use only.
kind: lastfm
name: lastfm # the label in tables and figures
data: null # a folder or the zip; null looks in $SEMIGRAPH_DATA_DIR and the user's cache, then downloads
url: https://files.grouplens.org/datasets/hetrec2011/hetrec2011-lastfm-2k.zip # where the data is downloaded from
scale: raw # how the items' features are scaled: raw, max, unit or standard
n_arms: 25 # the number of artists in a round
repeats: true # false plays each listen at most once, so that nothing pays twice
dim: 25 # the number of principal components of the tags
