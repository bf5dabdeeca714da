# POSTGRES_PASSWORD=... docker compose up --build
services:
  postgres:
    build: .
    environment:
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password}
    ports:
      - 127.0.0.1:5432:5432
    # At least the two sizes below, and 1 GB more for the server's own use.
    shm_size: 3gb
    command: postgres -c ooddiskann.cache_size=1GB -c maintenance_work_mem=1GB
    volumes:
      - data:/var/lib/postgresql

volumes:
  data:
