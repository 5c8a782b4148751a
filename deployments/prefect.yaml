# A monthly deployment on a process work pool. Set the two variables and the schedule, then:
#
#   prefect deploy --all --prefect-file deployments/prefect.yaml
#
# `tieout deploy JOB.yaml --out DIR` registers the same from a job's own `schedule`, creates the pool,
# and adds the automations for crashed runs and alerts. Workers need tieout installed; they need no checkout.
name: tieout
build: []
push: []
pull: []  # otherwise runs would look for the folder that this was deployed from

deployments:
  - name: monthly
    entrypoint: tieout.flows.editing.run_job
    parameters:
      # Absolute paths: a run starts in a temporary folder.
      job: "{{ $TIEOUT_JOB }}"
      out: "{{ $TIEOUT_OUT }}"
      scheduled: true
    schedules:
      - cron: "0 6 5 * *"
        timezone: Europe/Amsterdam
    concurrency_limit:
      limit: 1
      collision_strategy: ENQUEUE
    work_pool:
      name: tieout
      job_variables:
        env:
          DO_NOT_TRACK: "1"
          PYTHONSAFEPATH: "1"  # import nothing from the folder that a run starts in
