# One of three PostgreSQL hosts. ${...} marks what differs by site and host; drill.py fills it in for loopback.
scope: lrf
name: ${name}
restapi:
  listen: ${patroni}
  connect_address: ${patroni}
etcd3:
  hosts: ${etcd_clients}
bootstrap:
  dcs:
    ttl: 20
    loop_wait: 2
    retry_timeout: 5
    # Fail over at once. The gateways ride through that, and need not wait for crash recovery.
    master_start_timeout: 0
    # A commit returns only once a standby has it, and only such a standby is promoted. With no
    # standby left, commits wait, and the gateways spool.
    synchronous_mode: true
    synchronous_mode_strict: true
    postgresql:
      use_pg_rewind: true
      parameters:
        log_error_verbosity: terse
        log_min_error_statement: panic
  initdb: [data-checksums, encoding: UTF8]
postgresql:
  listen: ${postgres}
  connect_address: ${postgres}
  data_dir: ${folder}/postgres-${name}
  bin_dir: ${programs}
  pgpass: ${folder}/pgpass-${name}
  parameters:
    unix_socket_directories: ${folder}
  pg_hba:
    - local all all peer
    - host all all ${subnet} scram-sha-256
    - host replication replicator ${subnet} scram-sha-256
  authentication:
    superuser: { username: postgres, password: "${password}" }
    replication: { username: replicator, password: "${password}" }
watchdog:
  mode: "off"
