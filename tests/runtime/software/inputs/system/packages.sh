# Purges packages and installs them again, which runs every kind of maintainer script.
apt-get --yes purge nginx nginx-common 'php*-intl' >&2
test -e /etc/nginx/nginx.conf || echo "no configuration"
apt-get --yes install nginx php-intl >&2
dpkg-query --show --showformat='${Package} ${db:Status-Status}\n' nginx php-intl
dpkg --audit
dpkg --verify nginx php-intl
apt-get check >&2
