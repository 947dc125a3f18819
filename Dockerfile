# The image of `keyturn serve` and `keyturn agent`: see docs/container.md.

# "source" compiles in a Go image. "host" takes what `make image` has compiled, and pulls nothing.
ARG FILES=source

FROM --platform=$BUILDPLATFORM golang:1.26 AS source
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG TARGETARCH
ARG VERSION=unknown
RUN GOARCH=$TARGETARCH sh infra/image/files.sh /files "$VERSION"

FROM scratch AS host
COPY bin/image /files

FROM $FILES AS files

FROM scratch
COPY --from=files /files/system /
COPY --from=files --chown=65532:65532 /files/writable /
# A number, so that Kubernetes can tell that it is not root.
USER 65532:65532
ENV PATH=/usr/local/bin
# The default data folder, .keyturn, is then on the volume, whatever the flags.
WORKDIR /data
VOLUME /data
EXPOSE 8700
ENTRYPOINT ["keyturn"]
CMD ["--help"]
