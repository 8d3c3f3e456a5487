<?xml version="1.0" encoding="UTF-8"?>
<!-- The call that bob gets from alice. Its Call-ID is new to SIPp, which makes it "out of call". -->
<scenario name="member-call">
  <Global variables="released"/>
  <recv request="INVITE">
    <action>
      <ereg search_in="msg" regexp="^INVITE sip:bob@127\.0\.0\.1:[0-9]+;transport=(UDP|TCP) SIP/2\.0" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="To:" regexp="sip:bob@mcx\.example" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Identity:" regexp="sip:mcdata@mcx\.example" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Referred-By:" regexp="sip:alice@mcx\.example" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="P-Asserted-Service:" regexp="^ *urn:urn-7:3gpp-service\.ims\.icsi\.mcdata\.(sds|fd)$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Accept-Contact:" regexp="\*;\+g\.3gpp\.mcdata\.(sds|fd);require;explicit" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Supported:" regexp="timer" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Content-Type:" regexp="^ *multipart/mixed; *boundary=" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="Content-Type: application/sdp[[:space:]]+v=0" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="c=IN IP4 127\.0\.0\.1" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="m=message [1-9][0-9]* TCP/MSRP \*" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=accept-types:application/vnd\.3gpp\.mcdata-signalling" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=sendonly" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=setup:actpass" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="a=path:(msrp://127\.0\.0\.1:[0-9]+/[[:graph:]]+;tcp)" check_it="true" assign_to="_,path"/>
      <ereg search_in="body" regexp="Content-Type: application/vnd\.3gpp\.mcdata-info\+xml" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
      <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[^;]+)[[:graph:]]*;isfocus" check_it="true" assign_to="_,focus"/>
      <ereg search_in="body" regexp="request-type.adhoc-group-(sds|fd)-session" check_it="true" assign_to="_,service"/>
      <ereg search_in="body" regexp="mcdata-request-uri[^/]*mcdataURI.sip:bob@mcx\.example" check_it="true" assign_to="_"/>
      <ereg search_in="body" regexp="mcdata-calling-user-id[^/]*mcdataURI.sip:alice@mcx\.example" check_it="true" assign_to="_"/>
      <!-- The answer repeats these lines of a file offer (RFC 5547 section 8.3.1). -->
      <ereg search_in="body" regexp="[[:space:]]{2}a=file-selector:[[:print:]]+" assign_to="selector"/>
      <ereg search_in="body" regexp="[[:space:]]{2}a=file-transfer-id:[[:print:]]+" assign_to="transfer"/>
      <log message="service=[$service]"/>
      <log message="group=[$group]"/>
      <log message="focus=[$focus]"/>
      <log message="path=[$path]"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:];tag=member
    [last_Call-ID:]
    [last_CSeq:]
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>
    Content-Type: application/sdp
    Content-Length: [len]

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=message [msrp_port] TCP/MSRP *
    a=recvonly[$selector][$transfer]
    a=path:[msrp_path]
    a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
    a=setup:[setup]
  ]]></send>
  <recv request="ACK">
    <action>
      <ereg search_in="hdr" header="To:" regexp=";tag=member$" check_it="true" assign_to="_"/>
      <log message="acknowledged=yes"/>
    </action>
  </recv>

  <recv request="BYE">
    <action>
      <ereg search_in="hdr" header="To:" regexp=";tag=member$" check_it="true" assign_to="_"/>
      <ereg search_in="hdr" header="Reason:" regexp="^ *SIP *; *cause=200 *; *text=.transmission succeeded.$" check_it="true" assign_to="_"/>
    </action>
  </recv>
  <send><![CDATA[
    SIP/2.0 200 OK
    [last_Via:]
    [last_From:]
    [last_To:]
    [last_Call-ID:]
    [last_CSeq:]
    Content-Length: 0

  ]]></send>
  <nop>
    <action>
      <assign assign_to="released" value="1"/>
    </action>
  </nop>
</scenario>
