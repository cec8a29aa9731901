# Imports a long history of edits, then repacks, diffs, blames and checks it.
set -e
export GIT_CONFIG_GLOBAL=/dev/null GIT_CONFIG_NOSYSTEM=1
git init --quiet --bare history.git
cd history.git
awk 'BEGIN {
  for (commit = 1; commit <= 250; commit++) {
    print "commit refs/heads/main"
    print "committer Bench <bench@example.org> " 1000000000 + commit " +0000"
    print "data <<END\nEdit " commit "\nEND"
    print "M 644 inline part" commit % 3 "/chapter" commit % 4 "\ndata <<END"
    for (line = 1; line <= 300; line++) print "line " line " as of " int((commit + line) / 90)
    print "END"
  }
}' | git fast-import --quiet
git repack -a -d -f -q --threads=1
git log --patch --stat main | cksum
git blame main -- part0/chapter0 | cksum
git fsck --strict --no-progress main
git rev-parse main
