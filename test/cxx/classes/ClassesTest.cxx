// The ITK classes from C++, in sizes that no vector width divides, so that the sanitizers see every edge.
#include "Classes.h"
#include "itkBendingEnergyRegularizer.h"
#include "itkDiffeomorphicFieldTransform.h"
#include "itkDiffeomorphicOptimizer.h"
#include "itkHyperelasticRegularizer.h"
#include "itkLinearElasticRegularizer.h"
#include "itkMembraneEnergyRegularizer.h"
#include "itkRegularizedMetric.h"
#include <itkBoxSpatialObject.h>

namespace
{
TYPED_TEST_SUITE(Classes, Images, );

TYPED_TEST(Classes, DerivativesAgreeWithDifferencesForEveryMetricTransformAndRegularizer)
{
  constexpr unsigned int N = TestFixture::N;
  this->moving->SetOrigin(typename TestFixture::Point(-0.4)); // samples off the kinks of the interpolant
  for (const auto & metric : this->Metrics())
  {
    metric->AddRegularizer(itk::MembraneEnergyRegularizer<double, N>::New(), 0.1);
    metric->AddRegularizer(itk::BendingEnergyRegularizer<double, N>::New(), 0.1);
    const auto decorated = itk::RegularizedMetric<TypeParam, TypeParam>::New();
    decorated->SetMetric(metric);
    decorated->AddRegularizer(itk::LinearElasticRegularizer<double, N>::New(), 0.1);
    decorated->AddRegularizer(itk::HyperelasticRegularizer<double, N>::New(), 0.1);
    for (const auto & transform : this->Transforms())
    {
      this->Prepare(*decorated, transform);
      this->ExpectDownhillSlope(*decorated);
    }
  }
}

TYPED_TEST(Classes, AnySpatialObjectMasksAndPointsSelectTheirNearestVoxels)
{
  constexpr unsigned int N = TestFixture::N;
  const auto box = itk::BoxSpatialObject<N>::New();
  box->SetPositionInObjectSpace(typename TestFixture::Point(-0.5));
  box->SetSizeInObjectSpace(itk::FixedArray<double, N>(3.0));
  box->Update();
  const auto metric = this->Metrics()[0];
  metric->SetFixedImageMask(box);
  this->Prepare(*metric, itk::AffineTransform<double, N>::New());
  metric->GetValue();
  EXPECT_EQ(metric->GetNumberOfValidPoints(), std::pow(3, N));

  const auto points = TestFixture::Metric::FixedSampledPointSetType::New();
  points->SetPoint(0, itk::Point<float, N>(0.8F));
  points->SetPoint(1, itk::Point<float, N>(-5.0F));
  metric->SetFixedSampledPointSet(points);
  metric->UseSampledPointSetOn();
  metric->Initialize();
  const auto voxel = TypeParam::IndexType::Filled(1);
  EXPECT_NEAR(metric->GetValue(), std::pow(this->fixed->GetPixel(voxel) - this->moving->GetPixel(voxel), 2), 1e-5);
}

TYPED_TEST(Classes, TheOptimizerFindsAShiftOnCoarseAndFineFieldsAndTheInverseUndoesIt)
{
  constexpr unsigned int N = TestFixture::N;
  const auto nodes = this->Pattern(9, 0);
  nodes->SetSpacing(typename TypeParam::SpacingType(4.0));
  this->fixed = this->Pattern(33, 0.6);
  const auto warp = itk::DiffeomorphicFieldTransform<double, N>::New();
  warp->SetDomainFromImage(nodes);
  const auto metric = itk::LocalCorrelationMetric<TypeParam, TypeParam>::New();
  metric->SetSquaredDifferenceWeight(1); // in a small window, a wave correlates with itself at any shift
  metric->AddRegularizer(itk::HyperelasticRegularizer<double, N>::New(), 0.05);
  metric->AddRegularizer(itk::MembraneEnergyRegularizer<double, N>::New(), 0.05);
  const auto optimizer = itk::DiffeomorphicOptimizer::New();
  optimizer->SetMetric(metric);
  optimizer->SetStepLength(0.1);
  optimizer->SetNumberOfIterations(20);
  for (const unsigned int factor : { 1, 4 })
  {
    warp->Subdivide(factor);
    this->Prepare(*metric, warp);
    optimizer->StartOptimization();
  }
  const typename TestFixture::Point centre(0.0);
  EXPECT_LT(warp->TransformPoint(centre).EuclideanDistanceTo(typename TestFixture::Point(0.6)), 0.3);
  EXPECT_LT(warp->TransformPoint(warp->GetInverseTransform()->TransformPoint(centre)).EuclideanDistanceTo(centre),
            0.01);

  itk::Array<double> wild(warp->GetNumberOfParameters());
  std::generate(wild.begin(), wild.end(), [k = 0]() mutable { return 3 * std::sin(std::pow(++k, 2)); });
  warp->UpdateTransformParameters(wild);
  EXPECT_GT(warp->GetJacobianLowerBound(), 0.049);
}

TYPED_TEST(Classes, TinyImagesAndWildParametersStayInBounds)
{
  for (const int size : { 1, 2, 8, 9 })
  {
    this->fixed = this->moving = this->Pattern(size, 0);
    for (const auto & metric : this->Metrics())
    {
      for (const auto & transform : this->Transforms())
      {
        this->Prepare(*metric, transform);
        itk::Array<double> derivative;
        metric->GetDerivative(derivative);
        EXPECT_TRUE(derivative.is_finite());
        derivative.Fill(std::numeric_limits<double>::quiet_NaN());
        metric->UpdateTransformParameters(derivative, 1);
        EXPECT_TRUE(std::isfinite(metric->GetValue()));
        EXPECT_EQ(metric->GetNumberOfValidPoints(), 0U);
      }
    }
  }
}

TYPED_TEST(Classes, MisuseThrows)
{
  const auto metric = this->Metrics()[1];
  EXPECT_THROW(metric->GetValue(), itk::ExceptionObject);
  EXPECT_THROW(metric->Initialize(), itk::ExceptionObject);
  EXPECT_THROW(metric->AddRegularizer(nullptr, 1), itk::ExceptionObject);
  EXPECT_THROW(this->Transforms()[1]->SetParameters(itk::OptimizerParameters<double>(1)), itk::ExceptionObject);
  EXPECT_THROW(itk::DiffeomorphicOptimizer::New()->StartOptimization(), itk::ExceptionObject);
}
} // namespace
