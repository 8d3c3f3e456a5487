<!-- A communication from alice comes over the pre-established session (TS 24.282 clause 9.2.5). -->
<recv request="INVITE">
  <action>
    <ereg search_in="hdr" header="To:" regexp=";tag=call$" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Referred-By:" regexp="sip:alice@mcx\.example" check_it="true" assign_to="_"/>
    <ereg search_in="hdr" header="Resource-Priority:" regexp="^ *mcpttp\.5$" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="mcdata-communication-state.establish-request" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="request-type.adhoc-group-sds-session" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="mcdata-calling-user-id[^/]*mcdataURI.sip:alice@mcx\.example" check_it="true" assign_to="_"/>
    <ereg search_in="body" regexp="a=path:(msrp://[[:graph:]]+)" check_it="true" assign_to="_,path"/>
    <ereg search_in="hdr" header="Contact:" regexp="^ *.(sip:[-_[:alnum:]]+@127\.0\.0\.1:[0-9]+)[[:graph:]]*;isfocus" check_it="true" assign_to="_,focus"/>
    <ereg search_in="body" regexp="mcdata-calling-group-id[^/]*mcdataURI.(sip:[-_[:alnum:]]+@mcx\.example)" check_it="true" assign_to="_,group"/>
    <log message="offered-path=[$path]"/>
    <log message="group=[$group]"/>
    <log message="focus=[$focus]"/>
  </action>
</recv>
