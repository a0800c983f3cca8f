// The ITK classes from C++, in sizes that no vector width divides, so that the sanitizers see every edge.
#include "itkBendingEnergyRegularizer.h"
#include "itkCorrelationRatioMetric.h"
#include "itkDCTDeformationTransform.h"
#include "itkDiffeomorphicFieldTransform.h"
#include "itkDiffeomorphicOptimizer.h"
#include "itkFourierDeformationTransform.h"
#include "itkHyperelasticRegularizer.h"
#include "itkLinearElasticRegularizer.h"
#include "itkLocalCorrelationMetric.h"
#include "itkMembraneEnergyRegularizer.h"
#include "itkNormalizedMutualInformationMetric.h"
#include "itkRegularizedMetric.h"
#include "itkSquaredDifferenceMetric.h"
#include "itkWendlandRBFTransform.h"
#include "itkWuRBFTransform.h"
#include <gtest/gtest.h>
#include <itkAffineTransform.h>
#include <itkBoxSpatialObject.h>
#include <itkImageRegionIteratorWithIndex.h>

namespace
{
template <typename TImage>
class Classes : public testing::Test
{
protected:
  static constexpr unsigned int N = TImage::ImageDimension;
  using Metric = itk::ForceFieldMetric<TImage, TImage>;
  using Transform = itk::Transform<double, N, N>;
  using Point = itk::Point<double, N>;

  /** About the origin, with a region that does not start at index 0. */
  static typename TImage::Pointer Pattern(int size, double shift)
  {
    auto image = TImage::New();
    image->SetRegions({ TImage::IndexType::Filled(-size / 2), TImage::SizeType::Filled(size) });
    image->Allocate();
    for (itk::ImageRegionIteratorWithIndex<TImage> it(image, image->GetBufferedRegion()); !it.IsAtEnd(); ++it)
    {
      const auto p = itk::brainwarp::ToVector3(it.GetIndex()) + shift;
      it.Set(static_cast<float>(std::sin(0.5 * p[0] + 0.2 * p[1]) + std::cos(0.45 * p[1] - 0.1 * p[2]) +
                                std::sin(0.4 * p[2] - 0.3 * p[0])));
    }
    return image;
  }

  static std::vector<typename Metric::Pointer> Metrics()
  {
    return { itk::SquaredDifferenceMetric<TImage, TImage>::New(), itk::CorrelationRatioMetric<TImage, TImage>::New(),
             itk::LocalCorrelationMetric<TImage, TImage>::New(),
             itk::NormalizedMutualInformationMetric<TImage, TImage>::New() };
  }

  std::vector<typename Transform::Pointer> Transforms() const
  {
    const auto wendland = itk::WendlandRBFTransform<double, N>::New();
    wendland->AddGrid(fixed, 9);
    const auto wu = itk::WuRBFTransform<double, N>::New();
    wu->AddLevel(std::vector<double>(N, 0.5), 30);
    wu->AddLevel(std::vector<double>(N, 500), 3);
    const auto cosine = itk::DCTDeformationTransform<double, N>::New();
    cosine->SetDomainFromImage(fixed);
    cosine->SetNumberOfBasisFunctions(itk::Size<N>::Filled(2));
    cosine->SetBoundaryCondition(itk::DCTDeformationTransformEnums::BoundaryCondition::Sliding);
    const auto fourier = itk::FourierDeformationTransform<double, N>::New();
    fourier->SetDomainFromImage(fixed);
    fourier->SetNumberOfHarmonics(itk::Size<N>::Filled(1));
    return { itk::AffineTransform<double, N>::New(), wendland, wu, cosine, fourier };
  }

  void Prepare(itk::ImageToImageMetricv4<TImage, TImage> & metric, Transform * transform) const
  {
    metric.SetFixedImage(fixed);
    metric.SetMovingImage(moving);
    metric.SetMovingTransform(transform);
    metric.Initialize();
  }

  static void ExpectDownhillSlope(itk::ImageToImageMetricv4<TImage, TImage> & metric)
  {
    itk::Array<double> derivative;
    metric.GetDerivative(derivative);
    const double step = 1e-3 / derivative.inf_norm();
    metric.UpdateTransformParameters(derivative, step);
    const double ahead = metric.GetValue();
    metric.UpdateTransformParameters(derivative, -2 * step);
    EXPECT_NEAR((metric.GetValue() - ahead) / (2 * step) / derivative.squared_magnitude(), 1, 0.05)
      << metric.GetNameOfClass() << " on " << metric.GetMovingTransform()->GetNameOfClass();
  }

  typename TImage::Pointer fixed = Pattern(19, 0.6);
  typename TImage::Pointer moving = Pattern(33, 0);
};

using Images = testing::Types<itk::Image<float, 2>, itk::Image<double, 3>>;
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
