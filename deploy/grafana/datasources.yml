apiVersion: 1
datasources:
  - name: Prometheus
    uid: tremor-prometheus
    type: prometheus
    access: proxy
    url: http://prometheus:9090
    isDefault: true
    jsonData:
      timeInterval: 15s
  - name: Tremor catalogue
    uid: tremor-postgres
    type: grafana-postgresql-datasource
    access: proxy
    url: postgres:5432
    user: grafana
    jsonData:
      database: tremor
      sslmode: disable
      postgresVersion: 1500  # "15 or newer"
      maxOpenConns: 5
    secureJsonData:
      password: $DB_READER_PASSWORD
