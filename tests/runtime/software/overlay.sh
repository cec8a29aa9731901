#!/bin/sh
# Mounts at FOLDER/root a copy of ROOT that keeps its changes in memory, at FOLDER/changes. Says
# "ready", and holds the mounts until its input ends.
#
# usage: unshare --mount sh overlay.sh ROOT FOLDER
set -eu
mount -t tmpfs -o mode=755 tmpfs "$2"
cd "$2"
mkdir lower changes work root
mount --bind -o ro "$1" lower
mount -t overlay -o lowerdir=lower,upperdir=changes,workdir=work overlay root

mount -t tmpfs -o mode=755 tmpfs root/dev
cd root/dev
for device in full null random tty urandom zero; do
  cp -a "/dev/$device" .
done
mkdir pts
mkdir -m 1777 shm
mount -t devpts -o newinstance,ptmxmode=666 devpts pts
ln -s pts/ptmx ptmx
ln -s /proc/self/fd fd
ln -s fd/0 stdin
ln -s fd/1 stdout
ln -s fd/2 stderr

echo ready
read -r _ || true
