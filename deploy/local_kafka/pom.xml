<project xmlns="http://maven.apache.org/POM/4.0.0">
  <!-- Only names the jars of the throw-away broker that "make kafka" and the tests run. -->
  <modelVersion>4.0.0</modelVersion>
  <groupId>condition-monitor</groupId>
  <artifactId>local-kafka</artifactId>
  <version>1</version>
  <packaging>pom</packaging>
  <dependencies>
    <dependency>
      <groupId>org.apache.kafka</groupId>
      <artifactId>kafka_2.13</artifactId>
      <version>4.1.0</version>
    </dependency>
    <dependency>
      <groupId>org.slf4j</groupId>
      <artifactId>slf4j-simple</artifactId>
      <version>1.7.36</version>
    </dependency>
  </dependencies>
</project>
