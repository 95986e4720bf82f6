# asrfx run RECIPE --scheduler FILE starts workers through dask-jobqueue.
# Every machine must see the corpus, exp/ and this Python under the same paths.
kind: sge
interface: null  # needed: the cluster's private network, such as ib0
jobs: 10
cores: 4         # for each job
memory: 8GB
walltime: "04:00:00"
queue: null
directives: []   # further options; your own -pe or memory limit replaces -pe smp or -l mem_free
prologue: []     # shell lines to run first, such as loading a module
