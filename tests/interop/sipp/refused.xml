<?xml version="1.0" encoding="UTF-8"?>
<!-- A token with a spoilt signature logs nobody on, so the INVITE after it is from a stranger. -->
<scenario name="refused">
  <send><![CDATA[
    REGISTER sip:mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=register
    To: <sip:[user]@mcx.example>
    Call-ID: register///[call_id]
    CSeq: 1 REGISTER
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds;+g.3gpp.mcdata.fd;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata"
    Expires: 600
    Content-Type: application/vnd.3gpp.mcdata-info+xml
    Content-Length: [len]

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <mcdata-access-token type="Normal"><mcdataString>[token]AAAA</mcdataString></mcdata-access-token>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:00000000-0000-4000-8000-0000000[local_port]</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
  ]]></send>
  <recv response="403">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="^ *399 mcx\.example .101 service authorisation failed.$" check_it="true" assign_to="_"/>
    </action>
  </recv>

  <send><![CDATA[
    INVITE sip:mcdata@mcx.example SIP/2.0
    Via: SIP/2.0/[transport] [local_ip]:[local_port];branch=[branch];rport
    Max-Forwards: 70
    From: <sip:[user]@mcx.example>;tag=call
    To: <sip:mcdata@mcx.example>
    Call-ID: [call_id]
    CSeq: 1 INVITE
    Contact: <sip:[user]@[local_ip]:[local_port];transport=[transport]>;+g.3gpp.mcdata.sds
    Accept-Contact: *;+g.3gpp.mcdata.sds;require;explicit
    Accept-Contact: *;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcdata.sds";require;explicit
    P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcdata.sds
    Supported: timer
    Session-Expires: 1800
    Content-Type: multipart/mixed;boundary=part
    Content-Length: [len]

    --part
    Content-Type: application/sdp

    v=0
    o=- 1 1 IN IP4 [local_ip]
    s=-
    c=IN IP4 [local_ip]
    t=0 0
    m=message 9 TCP/MSRP *
    a=sendonly
    a=path:msrp://[local_ip]:9/alice;tcp
    a=accept-types:application/vnd.3gpp.mcdata-signalling application/vnd.3gpp.mcdata-payload
    a=setup:actpass

    --part
    Content-Type: application/vnd.3gpp.mcdata-info+xml

    <mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>
    <request-type>adhoc-group-sds-session</request-type>
    <mcdata-client-id type="Normal"><mcdataString>urn:uuid:00000000-0000-4000-8000-0000000[local_port]</mcdataString></mcdata-client-id>
    </mcdata-Params></mcdatainfo>
    --part
    Content-Type: application/resource-lists+xml
    Content-Disposition: recipient-list

    <resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists">
    <list><entry uri="sip:bob@mcx.example"/></list>
    </resource-lists>
    --part--
  ]]></send>
  <recv response="100" optional="true"/>
  <recv response="404">
    <action>
      <ereg search_in="hdr" header="Warning:" regexp="^ *399 mcx\.example .141 user unknown to the participating function.$" check_it="true" assign_to="_"/>
    </action>
  </recv>
  <send><![CDATA[
    ACK sip:mcdata@mcx.example SIP/2.0
    [last_Via:]
    Max-Forwards: 70
    [last_From:]
    [last_To:]
    Call-ID: [call_id]
    CSeq: 1 ACK
    Content-Length: 0

  ]]></send>
</scenario>
