"""`sbatch`, `squeue` and `scancel` of a site that queues jobs but runs none.

The queue and the site's behaviour are in site.json, beside the link by which this is called.
"""

import json
import os
import sys

TIMED_OUT = "error: Socket timed out on send/recv operation"
AT_LIMIT = "sbatch: error: QOSMaxSubmitJobPerUserLimit"
LIVE = ("PENDING", "RUNNING", "COMPLETING")


def sbatch(site, words, fault):
    script = sys.stdin.read()
    if "--test-only" in words:
        return None
    if fault == "lost":
        return TIMED_OUT
    if site.get("refusal"):
        return site["refusal"]
    if sum(job["state"] in LIVE for job in site["jobs"]) >= site.get("limit", 1000):
        return AT_LIMIT
    name = os.environ.get("SBATCH_JOB_NAME") or script.split("#SBATCH -J ")[1].split()[0]
    job = {"id": str(101 + len(site["jobs"])), "name": name, "state": "PENDING"}
    site["jobs"].append(job | {"words": words, "script": script, "variables": list(os.environ)})
    if fault == "unanswered":
        return TIMED_OUT
    print(job["id"])
    return None


def squeue(site, words, fault):
    if fault:
        return TIMED_OUT
    options = dict(word.split("=", 1) for word in words if "=" in word)
    if "--Format" in options:
        print(site.get(options["--Format"].partition(":")[0], "N/A"))
        return None
    for job in site["jobs"]:
        is_shown = job["state"] in LIVE or "--states" in options
        if is_shown and job["name"] in options["--name"].split(","):
            print(f"{job['id']}|{job['name']}|{job['state']}|(None)|N/A")
    return None


def scancel(site, words, fault):
    for job in site["jobs"]:
        if job["id"] in words:
            job["state"] = "CANCELLED"


def main():
    folder, command = os.path.split(sys.argv[0])
    with open(f"{folder}/site.json", "r+") as file:  # noqa: PTH123 (pathlib is slow to import)
        site, words = json.load(file), sys.argv[1:]
        faults = [] if "--test-only" in words else site.get(f"{command}_faults")
        error = globals()[command](site, words, faults.pop(0) if faults else None)
        print(site.get("banner", ""))
        file.seek(0)
        file.truncate()
        json.dump(site, file)
    return error


if __name__ == "__main__":
    sys.exit(main())
