openapi: 3.1.0
info:
  title: coldstore's Master
  version: '1'
  description: reference/api.md gives the meaning of each field. Sizes are in bytes, and readers must ignore fields that they do not know.
    x-callers lists the roles that may call a route.
servers:
- url: https://{master}
  variables:
    master: {default: 'localhost:7400', description: One of the masters in a client file.}
security: [{token: []}]
paths:
  /v1/master:
    get:
      operationId: getMaster
      summary: Which Master this is, and whether it is the active one
      x-callers: [admin, viewer, service, daemon]
      security: [{token: []}, {certificate: []}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [name, cluster, active, epoch]
                properties:
                  name: {$ref: '#/components/schemas/Name'}
                  cluster: {$ref: '#/components/schemas/Id'}
                  active: {type: boolean}
                  epoch: {type: integer}
                  spin_allowance_ms: {type: integer, description: The longest that a healthy disk may take to become usable.}
                  waking: {type: boolean, description: Whether a disk is being waited for or was within 10 s.}
        default: {$ref: '#/components/responses/Failure'}
  /v1/routes:
    get:
      operationId: listRoutes
      summary: The routes with their callers, and the console's files
      x-callers: [admin, viewer, service, daemon]
      security: [{token: []}, {certificate: []}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [routes, assets]
                properties:
                  routes:
                    type: array
                    items:
                      type: object
                      required: [method, path, callers]
                      properties:
                        method: {type: string}
                        path: {type: string}
                        callers: {type: array, items: {type: string}}
                        machines: {type: array, items: {type: string, enum: [master, host]}}
                  assets: {type: array, items: {type: string}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/status:
    get:
      operationId: getStatus
      summary: Health, and each problem with its next step
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Status'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/space:
    get:
      operationId: getSpace
      summary: Where the disks' room goes once the cluster is full
      description: Usable, parity, reserve, stranded and overhead bytes add up to the raw bytes.
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [raw_bytes, usable_bytes, parity_bytes, reserve_bytes, stranded_bytes, overhead_bytes, used_bytes,
                  free_bytes, log_bytes, disk_count, parity_disks, spare, stranded, one_more_disk]
                properties:
                  raw_bytes: {type: integer}
                  usable_bytes: {type: integer}
                  parity_bytes: {type: integer}
                  reserve_bytes: {type: integer}
                  stranded_bytes: {type: integer}
                  overhead_bytes: {type: integer}
                  used_bytes: {type: integer}
                  free_bytes: {type: integer}
                  log_bytes: {type: integer}
                  disk_count: {type: integer}
                  parity_disks: {type: integer}
                  spare: {type: integer}
                  stranded:
                    type: array
                    items:
                      type: object
                      required: [reason, bytes, disks, why, action]
                      properties:
                        reason: {type: string, enum: [unmatched, burning_in, out_of_service, in_groups, unplanned]}
                        bytes: {type: integer}
                        disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
                        why: {type: string}
                        action: {type: string}
                  one_more_disk:
                    type: array
                    items:
                      type: object
                      required: [size, adds_bytes, brings_parity]
                      properties:
                        size: {type: integer}
                        adds_bytes: {type: integer}
                        brings_parity: {type: boolean}
        default: {$ref: '#/components/responses/Failure'}
  /v1/events:
    get:
      operationId: listEvents
      summary: The last 1024 events, oldest first
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [events]
                properties:
                  events:
                    type: array
                    items:
                      type: object
                      required: [number, time, kind, text]
                      properties:
                        number: {type: integer}
                        time: {$ref: '#/components/schemas/Time'}
                        kind: {type: string}
                        text: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/audit:
    get:
      operationId: listAudit
      summary: Who changed what
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [entries]
                properties:
                  entries:
                    type: array
                    items:
                      type: object
                      required: [time, token, address, action, subject, finished]
                      properties:
                        time: {$ref: '#/components/schemas/Time'}
                        token: {type: string}
                        address: {type: string}
                        action: {type: string}
                        subject: {type: string}
                        finished: {type: boolean}
                        request: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways/changes:
    post:
      operationId: reportBucketChange
      summary: An entry for the audit log, with the gateways' token
      x-callers: [service]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: See common/records/bucket_change.h.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/tasks:
    get:
      operationId: listTasks
      summary: The long work, and when it may run
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [tasks, schedule]
                properties:
                  tasks: {type: array, items: {$ref: '#/components/schemas/Task'}}
                  schedule: {$ref: '#/components/schemas/Schedule'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/schedule:
    post:
      operationId: setSchedule
      summary: Pause or resume a kind of long work, or set its hours
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [kind]
              properties:
                kind: {type: string, enum: [burn-in, scrub, rebuild, move, clearing, erase, all]}
                paused: {type: boolean}
                hours: {type: string, pattern: '^(always|[0-9:]+-[0-9:]+)$', description: 'In UTC, such as 22:00-06:00.'}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [schedule]
                properties:
                  schedule: {$ref: '#/components/schemas/Schedule'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/usage:
    get:
      operationId: getUsage
      summary: What each service takes, and when the cluster will be full
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [services, used_bytes, free_bytes, measured_seconds, growth_bytes_per_day, full_at]
                properties:
                  services:
                    type: array
                    items:
                      type: object
                      required: [service, volumes, bytes, raw_bytes]
                      properties:
                        service: {type: string}
                        volumes: {type: integer}
                        bytes: {type: integer}
                        raw_bytes: {type: integer}
                  used_bytes: {type: integer}
                  free_bytes: {type: integer}
                  measured_seconds: {type: integer}
                  growth_bytes_per_day: {type: [integer, 'null']}
                  full_at: {type: [integer, 'null']}
        default: {$ref: '#/components/responses/Failure'}
  /v1/checks:
    get:
      operationId: listChecks
      summary: When each disk and service was last read through
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [disks, services]
                properties:
                  disks:
                    type: array
                    items:
                      type: object
                      required: [name, last_scrub]
                      properties:
                        name: {$ref: '#/components/schemas/Name'}
                        last_scrub: {$ref: '#/components/schemas/LastScrub'}
                  services:
                    type: array
                    items:
                      type: object
                      required: [service, last_scrub, last_check]
                      properties:
                        service: {type: string}
                        last_scrub: {$ref: '#/components/schemas/LastScrub'}
                        last_check:
                          type: [object, 'null']
                          required: [time, bytes, damaged_copies, lost_files]
                          properties:
                            time: {$ref: '#/components/schemas/Time'}
                            bytes: {type: integer}
                            damaged_copies: {type: integer}
                            lost_files: {type: integer}
        default: {$ref: '#/components/responses/Failure'}
  /v1/services/{name}/reports:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: reportOnArchive
      summary: Record what a client has done in an archive
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [action]
              properties:
                action: {type: string, pattern: '^archive (create|delete|put|rm|prune|lock|gc|check|accept|passwd)$'}
                snapshot: {$ref: '#/components/schemas/Name'}
                check:
                  type: object
                  required: [bytes, damaged_copies, lost_files]
                  properties:
                    bytes: {type: integer, minimum: 0, maximum: 9223372036854775807}
                    damaged_copies: {type: integer, minimum: 0, maximum: 9223372036854775807}
                    lost_files: {type: integer, minimum: 0, maximum: 9223372036854775807}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/channels:
    get:
      operationId: listChannels
      summary: Where notifications go
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [channels]
                properties:
                  channels: {type: array, items: {$ref: '#/components/schemas/Channel'}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: createChannel
      summary: Send notifications to a webhook or a mailbox
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name]
              properties:
                name: {$ref: '#/components/schemas/Name'}
                webhook: {type: string, pattern: '^https?://', maxLength: 2047}
                mail: {type: string, pattern: '@', maxLength: 255}
                smtp: {type: string, maxLength: 255}
                from: {type: string, pattern: '@', maxLength: 255}
                credentials: {type: string, pattern: ':', maxLength: 255}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Channel'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/channels/{name}/test:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: testChannel
      summary: Send a test message
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Channel'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/channels/{name}/delete:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: deleteChannel
      summary: Stop sending notifications there
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/console/links:
    post:
      operationId: createLink
      summary: Register a code that signs in to the console once
      x-callers: [admin, viewer]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sha256]
              properties:
                sha256: {$ref: '#/components/schemas/Digest'}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [expires, console]
                properties:
                  expires: {$ref: '#/components/schemas/Time'}
                  console: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/console/sessions:
    post:
      operationId: createSession
      summary: Exchange a link's code for a session
      x-callers: [admin, viewer]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sha256]
              properties:
                sha256: {$ref: '#/components/schemas/Digest'}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [expires, console]
                properties:
                  expires: {$ref: '#/components/schemas/Time'}
                  console: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/console/sign-out:
    post:
      operationId: endSession
      summary: End the caller's session
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/watts/{span}:
    parameters: [{$ref: '#/components/parameters/span'}]
    get:
      operationId: getWatts
      summary: Mean watts and spinning disks, in up to 720 steps
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [now, step, samples]
                properties:
                  now: {$ref: '#/components/schemas/Time'}
                  step: {type: integer, description: Seconds.}
                  samples:
                    type: array
                    items:
                      type: object
                      required: [time, watts, spinning]
                      properties:
                        time: {$ref: '#/components/schemas/Time'}
                        watts: {type: number}
                        spinning: {type: number}
        default: {$ref: '#/components/responses/Failure'}
  /metrics:
    get:
      operationId: getMetrics
      summary: Metrics in Prometheus's text format
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content: {text/plain: {schema: {type: string}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/whoami:
    get:
      operationId: getCaller
      summary: Whose token this is
      x-callers: [admin, viewer, service, daemon]
      security: [{token: []}, {certificate: []}]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Caller'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/quotas:
    get:
      operationId: listQuotas
      summary: The quotas of the services that the caller reaches
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Quotas'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/quotas/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: setQuota
      summary: Limit the total size of a service's volumes
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [quota]
              properties:
                quota: {type: integer, minimum: 0, maximum: 9223372036854775807, description: In bytes. 0 for none.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Quota'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/certificates:
    get:
      operationId: listCertificates
      summary: The certificates that the active Master and the hosts use, and the revocations
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Certificates'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/certificates/{name}/revoke:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: revokeCertificates
      summary: Revoke a machine's certificates
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              properties:
                before: {$ref: '#/components/schemas/Time', description: Only those that were issued before then.}
                force: {type: boolean, description: Even if no machine of that name is known.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Revocation'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/tokens:
    get:
      operationId: listTokens
      summary: The tokens, without their digests
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [tokens]
                properties:
                  tokens: {type: array, items: {$ref: '#/components/schemas/Token'}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: createToken
      summary: Accept a new token
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [name, role, sha256]
              properties:
                name: {$ref: '#/components/schemas/Name'}
                role: {type: string, enum: [admin, viewer, service]}
                sha256: {$ref: '#/components/schemas/Digest'}
                services: {type: array, maxItems: 16, items: {$ref: '#/components/schemas/Name'}}
                mode: {type: string, enum: [full, append-only, read-only]}
                expires: {$ref: '#/components/schemas/Time', description: When it stops working. 0 for never.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Token'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/tokens/{name}/rotate:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: rotateToken
      summary: Replace a token
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [sha256]
              properties:
                sha256: {$ref: '#/components/schemas/Digest'}
                grace: {type: integer, minimum: 0, maximum: 2592000, description: Seconds for which the old one still works.}
                expires: {$ref: '#/components/schemas/Time', description: 0 for never. Without it the expiry stays.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Token'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/tokens/{name}/revoke:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: revokeToken
      summary: Refuse a token from now on
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes:
    get:
      operationId: listVolumes
      summary: The volumes, by name
      x-callers: [admin, viewer, service]
      parameters: [{$ref: '#/components/parameters/limit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [volumes]
                properties:
                  volumes: {type: array, items: {$ref: '#/components/schemas/Volume'}}
                  next: {type: string, description: 'Present if more follow: the value for `after`.'}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: createVolume
      summary: Create a volume, and wait until it is served
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request, name, size]
              properties:
                request: {$ref: '#/components/schemas/Id', description: Random. A repeat has no further effect.}
                name: {$ref: '#/components/schemas/Name'}
                size: {type: integer, minimum: 1}
                service: {$ref: '#/components/schemas/Name'}
                protect: {type: string, enum: [sync, deferred, local]}
                stripe: {type: integer, minimum: 1, maximum: 31}
                near_host: {type: string}
                near_rack: {$ref: '#/components/schemas/Name'}
                avoid_disks: {type: array, maxItems: 4096, items: {$ref: '#/components/schemas/Name'}}
                one_disk: {type: boolean}
                if_holder: {$ref: '#/components/schemas/Id', description: Refuse as stale unless this holder has the service's
                    lease.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/row-sets:
    post:
      operationId: createRowSet
      summary: Create sync volumes side by side in empty stripes, and wait until they are served
      description: Fails as full if no row set is possible.
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request, names, size]
              properties:
                request: {$ref: '#/components/schemas/Id', description: Random. A repeat has no further effect.}
                names: {type: array, minItems: 2, maxItems: 31, uniqueItems: true, items: {$ref: '#/components/schemas/Name'},
                  description: A narrower set takes the first ones.}
                size: {type: integer, minimum: 1, description: The most that is wanted for each volume.}
                min_size: {type: integer, minimum: 0, description: The least that will do.}
                service: {$ref: '#/components/schemas/Name'}
                near_host: {type: string}
                near_rack: {$ref: '#/components/schemas/Name'}
                avoid_disks: {type: array, maxItems: 4096, items: {$ref: '#/components/schemas/Name'}}
                if_holder: {$ref: '#/components/schemas/Id', description: Refuse as stale unless this holder has the service's
                    lease.}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [volumes]
                properties:
                  volumes: {type: array, minItems: 2, items: {$ref: '#/components/schemas/Volume'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getVolume
      summary: One volume
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/access:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getAccess
      summary: Where and how to log in to a volume
      x-callers: [admin, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Access'}}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: getAccessAsHolder
      summary: The same, for a lease's holder
      x-callers: [admin, service]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                if_holder: {$ref: '#/components/schemas/Id', description: Refuse as stale unless this holder has the service's
                    lease.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Access'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/rotate:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: rotateVolume
      summary: Change a volume's CHAP secret, and drop its connections
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request]
              properties:
                request: {$ref: '#/components/schemas/Id', description: Random. A repeat has no further effect.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/allow:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: allowInitiators
      summary: Set a volume's allow-list
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [allowed]
              properties:
                allowed: {type: array, maxItems: 32, items: {type: string}, description: 'iSCSI names, addresses and networks.
                    None allows anyone.'}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/grow:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: growVolume
      summary: Enlarge a volume
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [size]
              properties:
                size: {type: integer, minimum: 1}
                if_holder: {$ref: '#/components/schemas/Id', description: Refuse as stale unless this holder has the service's
                    lease.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/accept:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: acceptLoss
      summary: Give up lost deferred writes, and serve the older contents
      x-callers: [admin, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/delete:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: deleteVolume
      summary: Delete a volume
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [id]
              properties:
                id: {$ref: '#/components/schemas/Id', description: So that a repeat cannot hit a namesake.}
                force: {type: boolean, description: Even if the Master has not been told of its archive's locks.}
                if_holder: {$ref: '#/components/schemas/Id', description: Refuse as stale unless this holder has the service's
                    lease.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/leases/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getLease
      summary: A service's lease
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Lease'}}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: takeLease
      summary: Take or renew a service's lease
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [holder, seconds]
              properties:
                holder: {$ref: '#/components/schemas/Id', description: Random.}
                seconds: {type: integer, minimum: 1, maximum: 3600}
                who: {type: string}
                epoch: {type: integer, description: To renew it.}
                note: {type: string, description: 'Up to 1 KiB, stored with a renewal.'}
                note_serial: {type: integer, description: Rises with each note of one holder.}
                seals: {type: boolean, description: The client knows of seals.}
                only_adds: {type: boolean, description: An append-only token would do.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Lease'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/leases/{name}/release:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: releaseLease
      summary: Give a lease back
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [holder]
              properties:
                holder: {$ref: '#/components/schemas/Id'}
                note: {type: string, description: 'Up to 1 KiB, for the next holder.'}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Lease'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/leases/{name}/seal:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: sealVolumes
      summary: Raise the seals and locks of an archive's volumes, and leave a summary of it
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [holder, volumes]
              properties:
                holder: {$ref: '#/components/schemas/Id'}
                volumes:
                  type: array
                  maxItems: 8192
                  items:
                    type: object
                    required: [name]
                    properties:
                      name: {$ref: '#/components/schemas/Name'}
                      sealed: {type: integer, minimum: 0}
                      locked_until: {$ref: '#/components/schemas/Time'}
                summary: {$ref: '#/components/schemas/ArchiveSummary'}
                unchanged: {type: boolean, description: The last summary holds on.}
                added_snapshots: {type: boolean}
                added_bytes: {type: integer, minimum: 0}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/mirrors:
    get:
      operationId: listMirrors
      summary: The copies at other sites, and how far each lags
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [mirrors]
                properties:
                  mirrors: {type: array, items: {$ref: '#/components/schemas/Mirror'}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: reportMirror
      summary: Say how far a copy lags; a field that is left out stays as it is
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [kind, name, target]
              properties:
                kind: {type: string, enum: [archive, bucket]}
                name: {$ref: '#/components/schemas/Name'}
                target: {$ref: '#/components/schemas/Name', description: 'For an archive, the id of the other cluster.'}
                label: {type: string}
                problem: {type: string}
                max_lag_seconds: {type: integer, minimum: 0}
                lag_seconds: {type: integer, minimum: 0}
                lag_bytes: {type: integer, minimum: 0}
                changes: {type: integer, minimum: 0, description: The lag is ignored unless the record has this count.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Mirror'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/mirrors/forget:
    post:
      operationId: forgetMirror
      summary: Follow a copy no longer
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [kind, name, target]
              properties:
                kind: {type: string, enum: [archive, bucket]}
                name: {$ref: '#/components/schemas/Name'}
                target: {$ref: '#/components/schemas/Name', description: 'For an archive, the id of the other cluster.'}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks:
    get:
      operationId: listDisks
      summary: The disks, by name
      x-callers: [admin, viewer, service]
      parameters: [{$ref: '#/components/parameters/limit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [disks]
                properties:
                  disks: {type: array, items: {$ref: '#/components/schemas/Disk'}}
                  next: {type: string, description: 'Present if more follow: the value for `after`.'}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: addDisk
      summary: Format a device and take it in; a dry run replies with an empty object
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request]
              properties:
                request: {$ref: '#/components/schemas/Id', description: Random. A repeat has no further effect.}
                path: {type: string, description: 'Absolute, on its host. Give this or bay.'}
                host: {$ref: '#/components/schemas/Name'}
                bay: {$ref: '#/components/schemas/Name'}
                unit: {$ref: '#/components/schemas/Name'}
                name: {$ref: '#/components/schemas/Name'}
                wipe: {type: boolean}
                dry_run: {type: boolean}
                batch: {$ref: '#/components/schemas/Name'}
                milliwatts: {type: integer, minimum: 0, maximum: 100000}
                burn_in: {type: integer, minimum: 0, maximum: 7776000, description: Seconds.}
                state: {type: string, enum: [pending, contributing]}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {oneOf: [{$ref: '#/components/schemas/Disk'}, {type: object, maxProperties: 0}]}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getDisk
      summary: One disk
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/scrub:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: scrubDisk
      summary: Start a scrub
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request]
              properties:
                request: {$ref: '#/components/schemas/Id', description: Random. A repeat has no further effect.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/power:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: setPower
      summary: Wake a disk, spin it down or cut its power
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [power]
              properties:
                power: {type: string, enum: [spinning, standby, 'off']}
                wait: {type: boolean, default: true}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/retire:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: retireDisk
      summary: Copy a disk's contents to others
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                dry_run: {type: boolean}
                cancel: {type: boolean}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/erase:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: eraseDisk
      summary: Begin to overwrite an expired disk that holds nothing
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                dry_run: {type: boolean}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/key:
    get:
      operationId: getKey
      summary: Whether the cluster is encrypted, and under which keys
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Keys'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/key/saved:
    post:
      operationId: confirmKeyCopy
      summary: Record that a copy of the key file with these keys is saved
      x-callers: [admin]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/KeyCopy'}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Keys'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/key/change:
    post:
      operationId: changeKey
      summary: Make the first key of a saved copy the cluster's, and seal every volume's key with it
      x-callers: [admin]
      requestBody:
        required: true
        content: {application/json: {schema: {$ref: '#/components/schemas/KeyCopy'}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Keys'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/master/keys:
    get:
      operationId: getMasterKeys
      summary: The keys in this Master's key file, for the active Master
      x-callers: [daemon]
      security: [{certificate: []}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema: {type: object, required: [keys], properties: {keys: {type: array, items: {type: string}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/replace:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: replaceDisk
      summary: Add a disk, and have it take this one's members
      description: Give either path or bay. The host and the unit default to those of the disk that is replaced.
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request]
              properties:
                request: {$ref: '#/components/schemas/Id'}
                path: {type: string, pattern: ^/, maxLength: 1023}
                bay: {$ref: '#/components/schemas/Name'}
                unit: {$ref: '#/components/schemas/Name'}
                host: {$ref: '#/components/schemas/Name'}
                name: {$ref: '#/components/schemas/Name'}
                wipe: {type: boolean}
                force: {type: boolean, description: Even if data is lost with the old disk.}
                batch: {$ref: '#/components/schemas/Name'}
                milliwatts: {type: integer, minimum: 0, maximum: 100000}
      responses:
        '200':
          description: The new disk.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/fail:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: failDisk
      summary: Give a disk up for good
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                force: {type: boolean, description: Even if data is lost.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Disk'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/forget:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: forgetDisk
      summary: Take a disk that has expired and holds nothing out of the records
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [name]
                properties:
                  name: {$ref: '#/components/schemas/Name'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/disks/{name}/location:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: locateDisk
      summary: Where a disk sits
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [name, id, host, rack, unit, bay, hub, online, power, path, added_at, size, may_be_pulled, links]
                properties:
                  name: {$ref: '#/components/schemas/Name'}
                  id: {$ref: '#/components/schemas/Id'}
                  host: {$ref: '#/components/schemas/Name'}
                  rack: {type: string}
                  unit: {type: string}
                  bay: {type: string}
                  hub: {type: string}
                  online: {type: boolean}
                  power: {type: string}
                  path: {type: string}
                  added_at: {type: string, description: The path at which it was added.}
                  size: {type: integer}
                  may_be_pulled: {type: boolean}
                  links: {type: array, items: {type: string}, description: Its names under /dev/disk.}
        default: {$ref: '#/components/responses/Failure'}
  /v1/hosts/{name}/forget:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: forgetHost
      summary: Take a host that is gone, and its expired disks, out of the records
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [name, disks]
                properties:
                  name: {$ref: '#/components/schemas/Name'}
                  disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/rename:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: renameVolume
      summary: Give a volume another name
      x-callers: [admin, service]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [id, name]
              properties:
                id: {$ref: '#/components/schemas/Id'}
                name: {$ref: '#/components/schemas/Name'}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Volume'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/volumes/{name}/name:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getVolumeName
      summary: The present name of the volume whose id is in the path
      x-callers: [admin, viewer, service]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [name]
                properties:
                  name: {$ref: '#/components/schemas/Name'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/code:
    post:
      operationId: setCode
      summary: Change the code of all groups, in the background
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [code]
              properties:
                code: {type: string, pattern: '^[0-9]{1,2}\+[1-4]$'}
                force: {type: boolean, description: Even to fewer parities.}
                dry_run: {type: boolean}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [code, groups, bytes, survived_hosts, survives_hosts]
                properties:
                  code: {type: string}
                  groups: {type: integer, description: That have another code.}
                  bytes: {type: integer, description: Of volumes in them.}
                  survived_hosts: {type: [integer, 'null']}
                  survives_hosts: {type: [integer, 'null']}
        default: {$ref: '#/components/responses/Failure'}
  /v1/groups:
    get:
      operationId: listGroups
      summary: The groups, by id
      x-callers: [admin, viewer]
      parameters: [{$ref: '#/components/parameters/limit'}, {$ref: '#/components/parameters/after'}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [groups]
                properties:
                  groups: {type: array, items: {$ref: '#/components/schemas/Group'}}
                  next: {type: string, description: 'Present if more follow: the value for `after`.'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/verify:
    post:
      operationId: verify
      summary: Check parity against data by signatures, and repair it
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                group: {$ref: '#/components/schemas/Id'}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [consistent, groups, mismatched_blocks, repaired_blocks, bytes_exchanged, members_checked, inconsistent,
                  unchecked]
                properties:
                  consistent: {type: boolean}
                  groups: {type: integer}
                  mismatched_blocks: {type: integer}
                  repaired_blocks: {type: integer}
                  bytes_exchanged: {type: integer}
                  members_checked: {type: integer}
                  inconsistent: {type: array, items: {$ref: '#/components/schemas/Id'}}
                  unchecked:
                    type: array
                    items:
                      type: object
                      required: [group, problem]
                      properties:
                        group: {$ref: '#/components/schemas/Id'}
                        problem: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/rescue/metadata:
    post:
      operationId: rescueMetadata
      summary: Refill an empty ZooKeeper from the disks, or bring an old copy up to date
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                devices: {type: array, maxItems: 1024, items: {type: string}, description: Further absolute paths to look at.}
                update: {type: boolean, description: Records that are older than the disks may be replaced.}
                dry_run: {type: boolean, description: Only say what the records would become.}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [hosts, silent_hosts, disks, missing_disks, groups, volumes, new_volumes, dropped]
                properties:
                  hosts: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  silent_hosts:
                    type: array
                    items:
                      type: object
                      required: [name, problem]
                      properties:
                        name: {$ref: '#/components/schemas/Name'}
                        problem: {type: string}
                  disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  missing_disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  expired_disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  tokens: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  s3_keys: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  unusable_s3_keys: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  quotas: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  groups: {type: integer}
                  volumes: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  new_volumes: {type: array, items: {$ref: '#/components/schemas/Name'}}
                  dropped:
                    type: array
                    items:
                      type: object
                      required: [name, id, reason]
                      properties:
                        name: {$ref: '#/components/schemas/Name'}
                        id: {$ref: '#/components/schemas/Id'}
                        reason: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/hosts:
    get:
      operationId: listHosts
      summary: The hosts
      x-callers: [admin, viewer, daemon]
      security: [{token: []}, {certificate: []}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [hosts]
                properties:
                  hosts: {type: array, items: {$ref: '#/components/schemas/Host'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/hosts/{name}/drain:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: drainHost
      summary: Move a host's disks and volumes off gently
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Moves'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/hosts/{name}/failover:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: failHostOver
      summary: Move them off without waiting for the host
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Moves'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/hosts/{name}/restore:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: restoreHost
      summary: Take a host back, with the disks that it had
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Moves'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/fabric:
    get:
      operationId: getFabric
      summary: Each unit's parts and faults
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [units]
                properties:
                  units: {type: array, items: {$ref: '#/components/schemas/Unit'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/moves:
    post:
      operationId: moveDisks
      summary: Switch disks of one unit to other hosts
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [moves]
              properties:
                moves:
                  type: array
                  minItems: 1
                  maxItems: 1024
                  items:
                    type: object
                    required: [disk, host]
                    properties:
                      disk: {$ref: '#/components/schemas/Name'}
                      host: {$ref: '#/components/schemas/Name'}
                force: {type: boolean, description: Take along the disks that are in the way.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Moves'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/controllers/failover:
    post:
      operationId: failControllerOver
      summary: Hand a unit over to its backup Controller
      x-callers: [admin]
      requestBody:
        content:
          application/json:
            schema:
              type: object
              properties:
                unit: {$ref: '#/components/schemas/Name'}
                from: {$ref: '#/components/schemas/Name', description: The primary's host.}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [unit, controller]
                properties:
                  unit: {$ref: '#/components/schemas/Name'}
                  controller: {$ref: '#/components/schemas/Name'}
        default: {$ref: '#/components/responses/Failure'}
  /v1/master/failover:
    post:
      operationId: failMasterOver
      summary: Hand over to a standby
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [from]
              properties:
                from: {$ref: '#/components/schemas/Name', description: Any other Master does nothing.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/keys:
    get:
      operationId: listS3Keys
      summary: The S3 keys, without their secrets
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [keys]
                properties:
                  keys: {type: array, items: {$ref: '#/components/schemas/S3Key'}}
        default: {$ref: '#/components/responses/Failure'}
    post:
      operationId: createS3Key
      summary: Make an S3 key, and wait until the gateways know it
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [request, name]
              properties:
                request: {$ref: '#/components/schemas/Id'}
                name: {$ref: '#/components/schemas/Name'}
                mode: {type: string, enum: [full, read-only, append-only]}
                buckets: {type: array, maxItems: 64, items: {$ref: '#/components/schemas/Name'}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/S3Key'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/keys/{name}/revoke:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: revokeS3Key
      summary: End an S3 key, and wait until the gateways refuse it
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/buckets:
    get:
      operationId: listBuckets
      summary: The buckets, by name
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [buckets]
                properties:
                  buckets: {type: array, items: {$ref: '#/components/schemas/Bucket'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/buckets/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    get:
      operationId: getBucket
      summary: One bucket
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Bucket'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/buckets/{name}/quota:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: setBucketQuota
      summary: Limit a bucket's size
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [quota]
              properties:
                quota: {type: integer, minimum: 0, maximum: 9223372036854775807, description: 0 for no limit.}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/Bucket'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/mirrors:
    get:
      operationId: listBucketMirrors
      summary: The mirrors of buckets, with their lag as it is now
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [mirrors]
                properties:
                  mirrors: {type: array, items: {$ref: '#/components/schemas/BucketMirror'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/mirrors/{name}:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: addBucketMirror
      summary: Mirror a bucket to another S3 server
      x-callers: [admin]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [url, access_key, secret_key]
              properties:
                url: {type: string, maxLength: 399, description: 'http[s]://HOST[:PORT][/BUCKET[/PREFIX]]'}
                access_key: {type: string, minLength: 1, maxLength: 128}
                secret_key: {type: string, minLength: 1, maxLength: 128}
                region: {$ref: '#/components/schemas/Name'}
                authorities: {type: string, maxLength: 16383, description: 'The CAs to trust, as PEM text.'}
                keep_deleted: {type: boolean}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {$ref: '#/components/schemas/BucketMirror'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/s3/mirrors/{name}/remove:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: removeBucketMirror
      summary: Stop mirroring a bucket
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways:
    get:
      operationId: listGateways
      summary: The S3 gateways, by name
      x-callers: [admin, viewer]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [gateways]
                properties:
                  gateways: {type: array, items: {$ref: '#/components/schemas/Gateway'}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways/{name}/forget:
    parameters: [{$ref: '#/components/parameters/name'}]
    post:
      operationId: forgetGateway
      summary: Take a gateway that is down off the record
      x-callers: [admin]
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, properties: {}}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways/heartbeat:
    post:
      operationId: reportGateway
      summary: A gateway's report, with the gateways' token
      x-callers: [service]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: See common/records/gateway_report.h.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, description: 'The keys and the owner, if they have changed.'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways/key:
    post:
      operationId: findStoreKey
      summary: The key that seals those of the buckets, with the gateways' token
      x-callers: [service]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: The name of a key volume as `volume`.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, description: 'The `key`, if the cluster is encrypted.'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/gateways/orders:
    post:
      operationId: takeBucketOrder
      summary: The owner's answer to the last question about buckets, with the gateways' token
      x-callers: [service]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: See common/records/gateway_report.h.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, description: The next question.}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/heartbeat:
    post:
      operationId: reportHost
      summary: An endpoint's report
      x-callers: [daemon]
      security: [{certificate: []}]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: See common/records/host_report.h.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, description: 'The interval, and spin-up tokens.'}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/controllers/heartbeat:
    post:
      operationId: reportUnit
      summary: A Controller's report
      x-callers: [daemon]
      security: [{certificate: []}]
      requestBody:
        required: true
        content: {application/json: {schema: {type: object, description: See common/records/unit_report.h.}}}
      responses:
        '200':
          description: Done.
          content: {application/json: {schema: {type: object, description: A grant.}}}
        default: {$ref: '#/components/responses/Failure'}
  /v1/groups/{id}/revise:
    parameters: [{$ref: '#/components/parameters/id'}]
    post:
      operationId: reviseGroup
      summary: A coordinator's proposal
      x-callers: [daemon]
      security: [{certificate: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [record]
              properties:
                record: {type: object, description: See common/records/group_record.h.}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [accepted, record]
                properties:
                  accepted: {type: boolean}
                  record: {type: object, description: As it is now stored.}
        default: {$ref: '#/components/responses/Failure'}
  /v1/targets/{id}:
    parameters: [{$ref: '#/components/parameters/id'}]
    get:
      operationId: getTarget
      summary: Where a volume is served, for a portal
      x-callers: [daemon]
      security: [{certificate: []}]
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [host, address]
                properties:
                  host: {$ref: '#/components/schemas/Name'}
                  address: {type: string}
        default: {$ref: '#/components/responses/Failure'}
  /v1/discovery:
    post:
      operationId: discoverTargets
      summary: The volumes that an initiator is shown, for a portal
      x-callers: [daemon]
      security: [{certificate: []}]
      requestBody:
        required: true
        content:
          application/json:
            schema:
              type: object
              required: [initiator, address]
              properties:
                initiator: {type: string, maxLength: 223}
                address: {type: string, maxLength: 45}
                chap:
                  type: object
                  required: [user, identifier, challenge, response]
                  properties:
                    user: {type: string, format: uuid}
                    identifier: {type: integer, minimum: 0, maximum: 255}
                    challenge: {type: string, pattern: '^[0-9a-fA-F]{32}$'}
                    response: {type: string, pattern: '^[0-9a-fA-F]{32}$'}
      responses:
        '200':
          description: Done.
          content:
            application/json:
              schema:
                type: object
                required: [refused, volumes]
                properties:
                  refused: {type: boolean, description: The CHAP user or response is wrong.}
                  portal: {type: string}
                  volumes: {type: array, items: {type: string, format: uuid}}
        default: {$ref: '#/components/responses/Failure'}
components:
  securitySchemes:
    token: {type: http, scheme: bearer}
    certificate: {type: mutualTLS, description: 'A daemon''s, from the cluster''s CA.'}
  parameters:
    name: {name: name, in: path, required: true, schema: {$ref: '#/components/schemas/Name'}}
    id: {name: id, in: path, required: true, schema: {$ref: '#/components/schemas/Id'}}
    span: {name: span, in: path, required: true, schema: {type: string, enum: [hour, day, month]}}
    limit: {name: limit, in: query, schema: {type: integer, minimum: 1, maximum: 1000}}
    after: {name: after, in: query, schema: {$ref: '#/components/schemas/Name'}}
  responses:
    Failure:
      description: Any 4xx or 5xx status. After 503, which a standby gives, try again or try the next Master.
      content: {application/json: {schema: {$ref: '#/components/schemas/Error'}}}
  schemas:
    Name: {type: string, pattern: '^[A-Za-z0-9][A-Za-z0-9._-]{0,62}$'}
    Id: {type: string, format: uuid}
    Time: {type: integer, minimum: 0, maximum: 9223372036854775807, description: Seconds since 1970.}
    Digest: {type: string, pattern: '^[0-9a-f]{64}$', description: The SHA-256 of a new random token.}
    Ranges:
      type: array
      items:
        type: object
        required: [offset, length]
        properties:
          offset: {type: integer}
          length: {type: integer}
    Error:
      type: object
      required: [error]
      properties:
        error:
          type: object
          required: [code, message]
          properties:
            code: {type: string, enum: [failed, invalid, not_found, exists, full, busy, denied, stale, unavailable, damaged, unsupported]}
            message: {type: string}
            hint: {type: string, description: The next step.}
    Task:
      type: object
      required: [kind, subject, state, done_bytes, total_bytes, seconds_left]
      properties:
        kind: {type: string, enum: [burn-in, scrub, rebuild, move, clearing, erase]}
        subject: {type: string}
        state: {type: string, enum: [running, waiting, paused, outside its hours]}
        done_bytes: {type: integer}
        total_bytes: {type: integer}
        seconds_left: {type: [integer, 'null']}
    Schedule:
      type: array
      items:
        type: object
        required: [kind, paused, hours]
        properties:
          kind: {type: string, enum: [burn-in, scrub, rebuild, move, clearing, erase]}
          paused: {type: boolean}
          hours: {type: string}
    KeyCopy:
      type: object
      required: [keys]
      properties:
        keys:
          type: array
          description: The ids of the keys in the copy, in its order.
          minItems: 1
          maxItems: 64
          items: {type: string, pattern: '^[0-9a-fA-F]{16}$'}
    Keys:
      type: object
      required: [encrypted, key, saved, key_file, keys, plain_volumes, absent_disks]
      properties:
        encrypted: {type: boolean}
        key: {type: string, description: 'The id of the key that new volumes get, or empty.'}
        saved: {type: boolean}
        key_file: {type: string, description: Of the active Master.}
        keys:
          type: array
          items:
            type: object
            required: [id, volumes, in_file]
            properties:
              id: {type: string}
              volumes: {type: integer}
              in_file: {type: boolean}
        plain_volumes: {type: integer}
        absent_disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
        unasked_masters: {type: array, items: {$ref: '#/components/schemas/Name'}}
    LastScrub:
      type: [object, 'null']
      required: [time, checked_bytes, repaired_blocks, lost_blocks]
      properties:
        time: {$ref: '#/components/schemas/Time'}
        checked_bytes: {type: integer}
        repaired_blocks: {type: integer}
        lost_blocks: {type: integer}
    Channel:
      type: object
      required: [name, webhook, mail, smtp, from]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        webhook: {type: string}
        mail: {type: string}
        smtp: {type: string}
        from: {type: string}
        waiting: {type: integer}
    S3Key:
      type: object
      required: [name, access_key, mode, buckets, issued]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        access_key: {type: string}
        mode: {type: string, enum: [full, read-only, append-only]}
        buckets: {type: array, items: {$ref: '#/components/schemas/Name'}}
        issued: {$ref: '#/components/schemas/Time'}
        secret_key: {type: string, description: This and the rest come only with a new key.}
        endpoint: {type: string}
        region: {type: string}
        cluster_ca: {type: boolean}
    Bucket:
      type: object
      required: [name, owner, created, objects, bytes, quota, versioning, object_lock]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        owner: {$ref: '#/components/schemas/Name'}
        created: {$ref: '#/components/schemas/Time'}
        objects: {type: integer}
        bytes: {type: integer}
        quota: {type: integer}
        versioning: {type: string, enum: ['off', enabled, suspended]}
        object_lock: {type: boolean}
    BucketMirror:
      type: object
      required: [bucket, url, keep_deleted, lag_seconds, lag_bytes, lag_objects, problem]
      properties:
        bucket: {$ref: '#/components/schemas/Name'}
        url: {type: string}
        keep_deleted: {type: boolean}
        lag_seconds: {type: integer, description: 0 only if the other server has every change.}
        lag_bytes: {type: integer}
        lag_objects: {type: integer}
        problem: {type: string}
    Gateway:
      type: object
      required: [name, url, region, up, role, problem]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        url: {type: string}
        region: {type: string}
        up: {type: boolean}
        role: {type: string, enum: [standby, owner]}
        problem: {type: string}
        buckets: {type: integer}
        objects: {type: integer}
        bytes: {type: integer}
        volume_bytes: {type: integer}
        garbage_bytes: {type: integer}
        waiting_reads: {type: integer}
        waiting_restores: {type: integer}
        requests: {type: integer}
        client_errors: {type: integer}
        server_errors: {type: integer}
        slow_downs: {type: integer}
        received_bytes: {type: integer}
        sent_bytes: {type: integer}
        pid: {type: integer}
        certificate_expiry: {$ref: '#/components/schemas/Time'}
    Caller:
      type: object
      required: [name, role, services]
      properties:
        name: {type: string}
        role: {type: string, enum: [admin, viewer, service, daemon]}
        services: {type: array, items: {$ref: '#/components/schemas/Name'}}
        mode: {type: string, enum: [full, append-only, read-only]}
    Quota:
      type: object
      required: [service, quota, used_bytes]
      properties:
        service: {$ref: '#/components/schemas/Name'}
        quota: {type: integer, description: In bytes. 0 for none.}
        used_bytes: {type: integer, description: The sum of the sizes of its volumes.}
    Quotas:
      type: object
      required: [quotas]
      properties:
        quotas: {type: array, items: {$ref: '#/components/schemas/Quota'}}
    Revocation:
      type: object
      required: [machine, before]
      properties:
        machine: {type: string}
        before: {$ref: '#/components/schemas/Time', description: Its certificates that were issued before then are refused.}
    Certificates:
      type: object
      required: [certificates, revocations]
      properties:
        certificates:
          type: array
          items:
            type: object
            required: [machine, roles, issued, expires, revoked]
            properties:
              machine: {type: string}
              roles: {type: array, items: {type: string, enum: [master, host]}, description: Empty for one of version 0.1.}
              issued: {$ref: '#/components/schemas/Time'}
              expires: {$ref: '#/components/schemas/Time'}
              revoked: {type: boolean}
        revocations: {type: array, items: {$ref: '#/components/schemas/Revocation'}}
    Token:
      type: object
      required: [name, role, services, issued, former_until]
      properties:
        name: {type: string}
        role: {type: string, enum: [admin, viewer, service, daemon]}
        services: {type: array, items: {$ref: '#/components/schemas/Name'}}
        mode: {type: string, enum: [full, append-only, read-only]}
        issued: {$ref: '#/components/schemas/Time'}
        expires: {$ref: '#/components/schemas/Time', description: 'When it stops working, or 0.'}
        former_until: {$ref: '#/components/schemas/Time', description: 'Until when the token from before the last rotation works,
            or 0.'}
    Status:
      type: object
      required: [health, master, epoch, standbys, settled, records_outdated, unprotected_bytes, code, survives_disks, survives_hosts,
        local_volumes, rebuild, capacity_bytes, free_bytes, repaired_blocks, hosts, units, districts, disk_count, disks_online, volume_count,
        spinning, max_spinning, watts, waiting, problems]
      properties:
        health: {type: string, enum: [ok, degraded, damaged]}
        master: {$ref: '#/components/schemas/Name'}
        epoch: {type: integer}
        standbys: {type: array, items: {$ref: '#/components/schemas/Name'}}
        settled: {type: boolean}
        records_outdated: {type: boolean}
        encrypted: {type: boolean, description: New volumes are.}
        unprotected_bytes: {type: integer}
        code: {type: [string, 'null'], description: K+M for new groups.}
        code_reason: {type: [string, 'null'], description: What the reliability model says of that code.}
        survives_disks: {type: integer}
        survives_hosts: {type: integer}
        local_volumes: {type: integer}
        unreachable_volumes: {type: integer}
        moving: {type: boolean}
        advice: {type: string}
        tasks: {type: array, items: {$ref: '#/components/schemas/Task'}}
        console: {type: string, description: The URL of this Master's console.}
        rebuild:
          type: [object, 'null']
          required: [groups, done_bytes, total_bytes, held, waiting_for_room, waiting_for_delay, starts_in]
          properties:
            groups: {type: integer}
            done_bytes: {type: integer}
            total_bytes: {type: integer}
            held: {type: integer}
            waiting_for_room: {type: integer}
            waiting_for_delay: {type: integer}
            starts_in: {type: integer}
        capacity_bytes: {type: integer}
        free_bytes: {type: integer}
        repaired_blocks: {type: integer}
        hosts: {type: array, items: {$ref: '#/components/schemas/Host'}}
        gateways: {type: array, items: {$ref: '#/components/schemas/Gateway'}}
        archives: {type: array, items: {$ref: '#/components/schemas/Archive'}}
        mirrors: {type: array, items: {$ref: '#/components/schemas/Mirror'}}
        units:
          type: array
          items:
            type: object
            required: [name, controller, backups]
            properties:
              name: {$ref: '#/components/schemas/Name'}
              controller: {type: [string, 'null'], description: The primary's host.}
              backups: {type: array, items: {$ref: '#/components/schemas/Name'}}
              board_problems: {$ref: '#/components/schemas/BoardProblems'}
              longest_start_ms: {type: integer, description: How long a healthy disk can take to start if all others are ahead of it.}
        districts: {type: integer}
        disks_gone: {type: integer}
        disk_count: {type: integer}
        disks_online: {type: integer}
        volume_count: {type: integer}
        spinning: {type: integer}
        max_spinning: {type: integer}
        watts: {type: number}
        waiting:
          type: array
          items:
            type: object
            required: [disk, for, requests, waited_ms, starting]
            properties:
              disk: {$ref: '#/components/schemas/Name'}
              for: {type: string, enum: [read, write, ahead, rebuild, upkeep]}
              requests: {type: integer}
              waited_ms: {type: integer}
              starting: {type: boolean}
        problems:
          type: array
          items:
            type: object
            required: [what, action]
            properties:
              what: {type: string}
              action: {type: string}
              severity: {type: string, enum: [notice, warning, critical]}
              kind: {type: string}
              subject: {type: string}
              until: {type: string}
              volume: {$ref: '#/components/schemas/Name'}
              ranges: {$ref: '#/components/schemas/Ranges'}
    Host:
      type: object
      required: [name, rack, unit, up, serving, drained, address, portal]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        rack: {type: string}
        unit: {type: string}
        up: {type: boolean}
        serving: {type: boolean}
        drained: {type: boolean}
        restorable: {type: boolean}
        disk_count: {type: integer}
        disks_online: {type: integer}
        volume_count: {type: integer}
        address: {type: string}
        portal: {type: string}
    Volume:
      type: object
      required: [name, id, size, host, disks, parity_disks, service, protect, stripe, space, row, allowed, created, state, unreadable]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        id: {$ref: '#/components/schemas/Id'}
        size: {type: integer}
        host: {$ref: '#/components/schemas/Name'}
        disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
        parity_disks: {type: array, items: {$ref: '#/components/schemas/Name'}}
        service: {type: string}
        protect: {type: string, enum: [sync, deferred, local]}
        encrypted: {type: boolean}
        stripe: {type: integer}
        space: {type: string}
        row: {type: string, description: Shared by volumes of one extent that start at the same offset of one group; else empty.}
        allowed: {type: array, items: {type: string}}
        created: {$ref: '#/components/schemas/Time'}
        sealed: {type: integer, description: No byte below this can be changed.}
        locked_until: {$ref: '#/components/schemas/Time', description: 'Before which it cannot be deleted, or 0.'}
        restored: {type: boolean, description: The Master has made it again from its copies.}
        state: {type: string, enum: [starting, serving, offline, damaged]}
        unreadable: {$ref: '#/components/schemas/Ranges'}
        unreachable: {$ref: '#/components/schemas/Ranges'}
        until: {type: string, description: What has to happen before those can be read; or empty.}
    Access:
      type: object
      required: [id, size, host, portal, url_portal, address, protect, target, lun, user, secret]
      properties:
        id: {$ref: '#/components/schemas/Id'}
        size: {type: integer}
        host: {$ref: '#/components/schemas/Name'}
        portal: {type: string, description: The host's own.}
        url_portal: {type: string, description: It redirects to whichever host serves the volume.}
        address: {type: string, description: Where the host's endpoint listens.}
        protect: {type: string, enum: [sync, deferred, local]}
        target: {type: string}
        lun: {type: integer}
        user: {type: string}
        secret: {type: string}
    Lease:
      type: object
      required: [epoch, held, who, note, term]
      properties:
        epoch: {type: integer, description: 0 if there has been none.}
        held: {type: boolean}
        who: {type: string}
        note: {type: string}
        term: {$ref: '#/components/schemas/Id'}
        append_only: {type: boolean, description: The last holder's token is.}
        summarized: {type: boolean, description: The last holder has left a summary.}
    ArchiveSummary:
      type: object
      required: [least_copies, complete, sets]
      properties:
        least_copies: {type: integer, minimum: 1, maximum: 6}
        complete: {type: boolean}
        sets:
          type: array
          maxItems: 4096
          items:
            type: object
            required: [volumes, bytes]
            properties:
              volumes: {type: array, minItems: 1, maxItems: 12, items: {type: integer, minimum: 1}}
              bytes: {type: integer}
        lost_bytes: {type: integer}
        lost_files: {type: integer}
        map:
          type: object
          required: [volume, offset, length, checksum]
          properties:
            volume: {type: string}
            offset: {type: integer}
            length: {type: integer}
            checksum: {type: integer}
    Archive:
      type: object
      required: [name, service, short_bytes, short_catalogue_copies, lost_bytes, repair]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        service: {$ref: '#/components/schemas/Name'}
        short_bytes: {type: integer}
        short_catalogue_copies: {type: integer}
        lost_bytes: {type: integer}
        repair:
          type: [object, 'null']
          required: [volume, done_bytes, total_bytes]
          properties:
            volume: {type: string}
            done_bytes: {type: integer}
            total_bytes: {type: integer}
    Mirror:
      type: object
      required: [id, kind, name, target, service, label, lag_seconds, lag_bytes, max_lag_seconds, behind_since, copied, changes, problem]
      properties:
        id: {type: string}
        kind: {type: string, enum: [archive, bucket]}
        name: {$ref: '#/components/schemas/Name'}
        target: {$ref: '#/components/schemas/Name'}
        service: {$ref: '#/components/schemas/Name'}
        label: {type: string}
        lag_seconds: {type: integer}
        lag_bytes: {type: integer}
        max_lag_seconds: {type: integer}
        behind_since: {$ref: '#/components/schemas/Time'}
        copied: {$ref: '#/components/schemas/Time'}
        changes: {type: integer}
        problem: {type: string}
    Disk:
      type: object
      required: [name, id, host, unit, bay, path, state, burning_in, retirement, may_be_pulled, added, batch, milliwatts, district,
        power, spin_ups, online, problem, size, capacity_bytes, free_bytes, local_parity, repaired_blocks, repaired_metadata, read_bytes,
        written_bytes, smart, scrub]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        id: {$ref: '#/components/schemas/Id'}
        host: {$ref: '#/components/schemas/Name'}
        unit: {type: string}
        bay: {type: string}
        path: {type: string}
        state: {type: string, enum: [pending, contributing, expired]}
        burning_in: {type: boolean}
        retirement: {type: string, enum: [none, declined, proposed, ordered]}
        may_be_pulled: {type: boolean}
        erasure:
          type: object
          required: [state, done_bytes, unwritable_bytes]
          properties:
            state: {type: string, enum: [none, ordered, done]}
            done_bytes: {type: integer}
            unwritable_bytes: {type: integer}
        gone: {type: boolean, description: 'It has expired, and its host no longer has it.'}
        replaceable: {type: boolean}
        replaced: {$ref: '#/components/schemas/Name', description: Only in the reply to a replacement.}
        by: {type: string, enum: [copy, rebuild], description: Only in the reply to a replacement.}
        added: {$ref: '#/components/schemas/Time'}
        batch: {type: string}
        milliwatts: {type: integer}
        district: {type: integer}
        power: {type: string, enum: [spinning, standby, 'off']}
        spin_ups: {type: integer}
        online: {type: boolean}
        problem: {type: string, description: Empty if there is none.}
        size: {type: integer}
        capacity_bytes: {type: integer}
        free_bytes: {type: integer}
        local_parity: {type: integer}
        repaired_blocks: {type: integer}
        repaired_metadata: {type: integer}
        read_bytes: {type: integer}
        written_bytes: {type: integer}
        smart:
          type: [object, 'null']
          required: [time, failing, start_stops, reallocated_sectors, pending_sectors, uncorrectable_sectors, power_on_hours, celsius]
          properties:
            time: {$ref: '#/components/schemas/Time'}
            failing: {type: [boolean, 'null']}
            start_stops: {type: [integer, 'null']}
            reallocated_sectors: {type: [integer, 'null']}
            pending_sectors: {type: [integer, 'null']}
            uncorrectable_sectors: {type: [integer, 'null']}
            power_on_hours: {type: [integer, 'null']}
            celsius: {type: [integer, 'null']}
        last_scrub: {$ref: '#/components/schemas/LastScrub'}
        scrub:
          type: [object, 'null']
          required: [id, running, done_bytes, checked_bytes, repaired_blocks, repaired_metadata, lost_blocks, problem]
          properties:
            id: {$ref: '#/components/schemas/Id'}
            running: {type: boolean}
            done_bytes: {type: integer}
            checked_bytes: {type: integer}
            repaired_blocks: {type: integer}
            repaired_metadata: {type: integer}
            lost_blocks: {type: integer}
            problem: {type: string, description: Empty if there is none.}
        moves:
          description: Only in the reply to a retirement.
          type: array
          items:
            type: object
            required: [role, to, region_bytes]
            properties:
              group: {$ref: '#/components/schemas/Id'}
              volume: {$ref: '#/components/schemas/Name'}
              role: {type: string, enum: [data, parity, local]}
              to: {$ref: '#/components/schemas/Name'}
              region_bytes: {type: integer}
    Group:
      type: object
      required: [id, code, host, state, region_bytes, free_bytes, volumes, survives_disks, survives_hosts, unprotected_bytes, verified,
        problem, newcomer, members]
      properties:
        id: {$ref: '#/components/schemas/Id'}
        code: {type: string}
        host: {$ref: '#/components/schemas/Name', description: Its coordinator's.}
        state: {type: string, enum: [forming, ok, degraded, damaged, deleting]}
        region_bytes: {type: integer}
        free_bytes: {type: integer}
        volumes: {type: array, items: {$ref: '#/components/schemas/Name'}}
        survives_disks: {type: integer}
        survives_hosts: {type: integer}
        unprotected_bytes: {type: integer}
        verified: {$ref: '#/components/schemas/Time'}
        problem: {type: string, description: Empty if there is none.}
        newcomer: {type: [string, 'null']}
        members:
          type: array
          items:
            type: object
            required: [disk, host, role, failed, condition]
            properties:
              disk: {$ref: '#/components/schemas/Name'}
              host: {$ref: '#/components/schemas/Name'}
              role: {type: string, enum: [data, parity]}
              failed: {type: boolean}
              condition: {type: string, enum: [unreachable, missing, stale, recovering, current]}
    BoardProblems:
      type: array
      description: The Controllers that run and cannot use their boards.
      items:
        type: object
        required: [host, what, starting]
        properties:
          host: {$ref: '#/components/schemas/Name'}
          what: {type: string}
          starting: {type: boolean, description: The board may only be in its bootloader.}
    Unit:
      type: object
      required: [name, controller, backups, faults, parts]
      properties:
        name: {$ref: '#/components/schemas/Name'}
        controller: {type: [string, 'null'], description: The primary's host.}
        backups: {type: array, items: {$ref: '#/components/schemas/Name'}}
        board_problems: {$ref: '#/components/schemas/BoardProblems'}
        longest_start_ms: {type: integer}
        faults:
          type: array
          items:
            type: object
            required: [part, what, action]
            properties:
              part: {$ref: '#/components/schemas/Name'}
              what: {type: string}
              action: {type: string}
        parts:
          type: array
          items:
            type: object
            required: [name, kind]
            properties:
              name: {$ref: '#/components/schemas/Name'}
              kind: {type: string, enum: [host, hub, switch, disk, relay, board]}
              to: {$ref: '#/components/schemas/Name', description: Where its upstream cable leads now.}
              sides: {type: array, items: {$ref: '#/components/schemas/Name'}}
              position: {type: integer, minimum: 0, maximum: 1}
              host: {type: [string, 'null']}
              port: {type: string}
              powered: {type: boolean}
              seen: {type: boolean}
              fault: {type: string, enum: [missing, stuck]}
              disk: {$ref: '#/components/schemas/Name'}
    Moves:
      type: object
      required: [moves]
      properties:
        moves:
          type: array
          items:
            type: object
            required: [disk, from, to]
            properties:
              disk: {$ref: '#/components/schemas/Name'}
              from: {$ref: '#/components/schemas/Name'}
              to: {$ref: '#/components/schemas/Name'}
        left: {type: array, items: {$ref: '#/components/schemas/Name'}, description: The disks of a host that could not be moved.}
