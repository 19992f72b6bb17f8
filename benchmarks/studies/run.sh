#!/usr/bin/env bash
# Run the studies of README.md, and copy their tables here.
#
#     benchmarks/studies/run.sh FOLDER [STUDY ...]
#
# The replicates go in FOLDER, so the same command resumes. With no study named it runs them all.
set -euo pipefail
here=$(dirname "$0")
folder=${1:?Give a folder for the replicates}
shift

# These keep 500 draws a fit, as the paper does.
large="--n 1000 --chains 2 --draws 250 --warmup 50"
largest="--n 2000 --chains 1 --draws 500 --warmup 50"
medium="--n 500 --chains 1 --draws 500 --warmup 100"
small="--n 200 --chains 1 --draws 500 --warmup 140"
half_normal="--candidates CS-C-FV --prior theta1=half-normal(1) --prior theta2=half-normal(1)"
vague="--candidates CS-C-FV --prior theta1=inv-gamma(0.01,0.01) --prior theta2=inv-gamma(0.01,0.01)"
# The paper's estimator costs far more a draw, and its gap from ours needs few.
estimator="--n 1000 --chains 1 --draws 100 --warmup 50 --prior-draws 1000"

options() {
  case $1 in
    CS-*-1000 | opposite-1000) echo "--truth ${1%-1000} $large" ;;
    CS-*-200) echo "--truth ${1%-200} $small" ;;
    CS-*-500 | opposite-500) echo "--truth ${1%-500} $medium" ;;
    CS-*-2000) echo "--truth ${1%-2000} $largest" ;;
    half-normal-1000) echo "--truth CS-C-FV $large $half_normal" ;;
    vague-200) echo "--truth CS-C-FV $small $vague --replicates 50" ;;
    weak-200) echo "--truth CS-C-FV --n 200 --candidates CS-C-FV --priors weak" ;;
    weak-500) echo "--truth CS-C-FV $medium --candidates CS-C-FV --priors weak" ;;
    estimator-CS-I) echo "--truth CS-I --candidates CS-I-FV $estimator --replicates 20" ;;
    *) echo "There is no study $1." >&2 && return 1 ;;
  esac
}

[ $# -gt 0 ] || set -- {CS-C-FV,CS-I-FV,CS-I}-{200,500,1000,2000} opposite-{1000,500} half-normal-1000 vague-200 weak-{200,500} estimator-CS-I
for study in "$@"; do
  flags=$(options "$study")
  pystanfht study --replicates "${REPLICATES:-100}" $flags --out "$folder/$study"
  mkdir -p "$here/$study"
  cp "$folder/$study"/{estimation,selection,power,runtime}.csv "$here/$study"
done
