#!/bin/bash
# Kaldi's alignment, SAT and boosted MMI, in the folder where the peers' kaldi.sh has run.
# usage: kaldi_later_steps.sh PEERS/kaldi.sh TASK_DIR WORK_DIR LEAVES GAUSSIANS
script=$1
shift
DEFINE_ONLY=1 source "$script" # for `timed`, the sizes and the working folder
speech="data/train data/lang" scale="--acwt ${ACWT:-0.083333}"

timed alignment steps/align_si.sh --nj 2 $speech exp/lda_mllt exp/ali
timed sat steps/train_sat.sh "$leaves" "$gauss" $speech exp/ali exp/sat
# The beams of our own lda_mllt_mmi on the phone task, in Kaldi's units.
lattices="steps/make_denlats.sh --nj 2 $scale --beam 9.4 --lattice-beam 8 $speech exp/lda_mllt exp/lats"
timed mmi "$lattices && steps/train_mmi.sh --boost 0.1 $scale $speech exp/ali exp/lats exp/mmi"
