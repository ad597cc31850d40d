# One of three etcd members. ${...} marks what differs by site and host; drill.py fills it in for loopback.
name: ${name}
data-dir: ${folder}/etcd-${name}
listen-client-urls: http://${etcd_client}
advertise-client-urls: http://${etcd_client}
listen-peer-urls: http://${etcd_peer}
initial-advertise-peer-urls: http://${etcd_peer}
initial-cluster: ${etcd_cluster}
initial-cluster-state: new
enable-grpc-gateway: true
