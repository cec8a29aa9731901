# HTTP/2 over TLS, through a proxy and gzip: as started, once reloaded, and once a worker has died.
fetch() {
  curl --silent --show-error --fail --cacert /etc/ssl/certs/ssl-cert-snakeoil.pem --compressed \
    --parallel --parallel-max 8 --output '#1.txt' 'https://localhost/numbers.txt?[1-50]'
  sha256sum ./*.txt | cut -d ' ' -f 1 | uniq --count | xargs
  rm ./*.txt
}
workers() { cat "/proc/$master/task/$master/children"; }
await_exit() { for pid; do while [ -e "/proc/$pid" ]; do sleep 0.05; done; done; }

cp "$INPUTS/system/site.conf" /etc/nginx/sites-available/default
seq 30000 >/var/www/html/numbers.txt
service nginx start >&2
fetch
master=$(cat /run/nginx.pid)

read -ra old <<<"$(workers)"
service nginx reload >&2
await_exit "${old[@]}"
fetch

read -r worker _ <<<"$(workers)"
kill -SEGV "$worker"
await_exit "$worker"
fetch
service nginx stop >&2
