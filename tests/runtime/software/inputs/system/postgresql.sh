# Transactions, a parallel and a compiled query, recovery from a crash, and a dump that is restored.
as_postgres() { runuser -u postgres -- "$@"; }
sql() { as_postgres psql --no-align --tuples-only --quiet -v ON_ERROR_STOP=1 "$@"; }

service postgresql start >&2
as_postgres createdb bank
as_postgres pgbench --initialize --quiet bank
as_postgres pgbench --client=4 --transactions=250 bank >&2
sql bank <<'SQL'
set jit_above_cost = 0;
set parallel_setup_cost = 0;
set min_parallel_table_scan_size = 0;
select 'accounts', sum(aid), count(distinct md5(aid::text)), pg_jit_available() from pgbench_accounts;
select 'parallel', sum(aid) from pgbench_accounts where aid % 2 = 0;
SQL

# A signal that was sent must end a process as a fault does. The server then replays its log.
sql bank <<'SQL' || echo "connection lost"
select pg_backend_pid() as pid \gset
\setenv BACKEND :pid
\! kill -SEGV $BACKEND
select pg_sleep(60);
SQL
until grep -q 'redo done' /var/log/postgresql/*.log && pg_isready --quiet; do sleep 0.1; done

as_postgres "$(pg_config --bindir)/pg_amcheck" --install-missing --heapallindexed bank
as_postgres createdb copy
as_postgres pg_dump bank | sql copy >&2
sql copy -c "select 'restored', count(*), sum(delta) = (select sum(abalance) from pgbench_accounts)
             from pgbench_history"
sql -c 'drop database bank' -c 'drop database copy'
service postgresql stop >&2
