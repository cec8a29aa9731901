# nginx passes requests to PHP-FPM, which keeps a count in PostgreSQL.
services=(postgresql "$(basename /etc/init.d/php*-fpm)" nginx)
cp "$INPUTS/system/site.conf" /etc/nginx/sites-available/default
cat >/var/www/html/visit.php <<'PHP'
<?php
$database = new PDO('pgsql:dbname=postgres');
$database->prepare('insert into visits values (?)')->execute([$_GET['n']]);
$document = new DOMDocument;
$document->append($document->createElement('sum', $database->query('select sum(n) from visits')->fetchColumn()));
echo $document->saveXML($document->documentElement), "\n";
PHP

for name in "${services[@]}"; do service "$name" start >&2; done
ln -sf /run/php/php?*-fpm.sock /run/php/php-fpm.sock
runuser -u postgres -- psql --quiet -c 'create user "www-data"' \
  -c 'create table visits (n integer); grant all on visits to "www-data"'
curl --silent --show-error --fail --fail-early 'http://localhost/visit.php?n=[1-50]'
runuser -u postgres -- psql --quiet -c 'drop table visits; drop user "www-data"'
for name in "${services[@]}"; do service "$name" stop >&2; done
