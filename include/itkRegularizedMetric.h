#ifndef itkRegularizedMetric_h
#define itkRegularizedMetric_h

#include "brainwarp/core/AvailableThreader.h"
#include "brainwarp/regularizers/RegularizerList.h"
#include <itkImageToImageMetricv4.h>

namespace itk
{
/** \class RegularizedMetric
 * \brief Any v4 image metric, plus regularizers.
 *
 * The value and the derivative are true sums, so line searches and quasi-Newton optimizers work, as they do not with
 * ObjectToObjectMultiMetricv4. Use it in place of the metric that it wraps. It hands on its images, transforms,
 * virtual domain and samples, and its masks if it has any.
 *
 * Call Initialize again after changing any of those, or the wrapped metric, or after setting another moving transform.
 * The regularizers are read at each evaluation. One object serves one thread at a time.
 *
 * \ingroup BrainWarp
 */
template <typename TFixedImage, typename TMovingImage>
class ITK_TEMPLATE_EXPORT RegularizedMetric
#ifdef ITK_WRAPPING_PARSER
  : public ImageToImageMetricv4<TFixedImage, TMovingImage>
#else
  : private brainwarp::AvailableThreader
  , public ImageToImageMetricv4<TFixedImage, TMovingImage>
#endif
{
public:
  ITK_DISALLOW_COPY_AND_MOVE(RegularizedMetric);

  using Self = RegularizedMetric;
  using Superclass = ImageToImageMetricv4<TFixedImage, TMovingImage>;
  using Pointer = SmartPointer<Self>;
  using ConstPointer = SmartPointer<const Self>;

  itkNewMacro(Self);
  itkTypeMacro(RegularizedMetric, ImageToImageMetricv4);

  static constexpr unsigned int ImageDimension = TFixedImage::ImageDimension;

  using MetricType = Superclass;
  using MeasureType = typename Superclass::MeasureType;
  using DerivativeType = typename Superclass::DerivativeType;
  using RegularizerType = DeformationRegularizer<double, ImageDimension>;

  /** It must be a MetricType. The argument is the base class because ITK's wrapping knows MetricType by many names. */
  void SetMetric(ObjectToObjectMetricBaseTemplate<double> * metric)
  {
    auto * imageMetric = dynamic_cast<MetricType *>(metric);
    if (imageMetric == nullptr)
    {
      itkExceptionMacro("Give an image metric of the same image types.");
    }
    if (dynamic_cast<Self *>(metric) != nullptr)
    {
      itkExceptionMacro("Give a metric that is not itself a RegularizedMetric; one takes any number of regularizers.");
    }
    m_Metric = imageMetric;
    m_Initialized = false;
    this->Modified();
  }

  itkGetModifiableObjectMacro(Metric, MetricType);

  /** Adds `weight` times the energy of the transform that is being optimized to the value and the derivative. */
  void AddRegularizer(const RegularizerType * regularizer, double weight)
  {
    m_Regularizers.Add(regularizer, weight);
    this->Modified();
  }

  void RemoveAllRegularizers()
  {
    m_Regularizers.Clear();
    this->Modified();
  }

  void Initialize() override
  {
    MetricType & metric = this->Wrapped();
    m_Initialized = false;
    m_Regularizers.Forget();
    metric.SetFixedImage(this->m_FixedImage);
    metric.SetMovingImage(this->m_MovingImage);
    metric.SetFixedTransform(this->m_FixedTransform);
    metric.SetMovingTransform(this->m_MovingTransform);
    if (this->m_FixedImageMask)
    {
      metric.SetFixedImageMask(this->m_FixedImageMask.GetPointer());
    }
    if (this->m_MovingImageMask)
    {
      metric.SetMovingImageMask(this->m_MovingImageMask.GetPointer());
    }

    // The superclass settles the virtual domain and its samples.
    Superclass::Initialize();
    metric.SetVirtualDomainFromImage(this->m_VirtualImage);
    metric.SetUseSampledPointSet(this->m_UseSampledPointSet);
    metric.SetUseVirtualSampledPointSet(this->m_UseVirtualSampledPointSet);
    metric.SetFixedSampledPointSet(this->m_FixedSampledPointSet);
    metric.SetVirtualSampledPointSet(this->m_VirtualSampledPointSet);
    metric.Initialize();
    m_Initialized = true;
  }

  MeasureType GetValue() const override { return this->AddPenalties(this->Ready().GetValue(), nullptr); }

  void GetValueAndDerivative(MeasureType & value, DerivativeType & derivative) const override
  {
    this->Ready().GetValueAndDerivative(value, derivative);
    DerivativeType gradient(derivative.Size());
    gradient.Fill(0);
    value = this->AddPenalties(value, gradient.data_block());

    // ITK's derivative is the negative gradient, and for a displacement field a sum over the samples, not a mean.
    const double scale = this->HasLocalSupport() ? static_cast<double>(this->m_NumberOfValidPoints) : 1.0;
    derivative -= gradient * scale;
  }

  bool SupportsArbitraryVirtualDomainSamples() const override
  {
    return this->Wrapped().SupportsArbitraryVirtualDomainSamples();
  }

  void SetMaximumNumberOfWorkUnits(const ThreadIdType number) override
  {
    this->Wrapped().SetMaximumNumberOfWorkUnits(number);
  }

  ThreadIdType GetMaximumNumberOfWorkUnits() const override
  {
    return m_Metric ? m_Metric->GetMaximumNumberOfWorkUnits() : 1;
  }

  ThreadIdType GetNumberOfWorkUnitsUsed() const override { return m_Metric ? m_Metric->GetNumberOfWorkUnitsUsed() : 1; }

protected:
  RegularizedMetric()
  {
    brainwarp::AvailableThreader::Restore();
    this->m_UseFixedImageGradientFilter = false;
    this->m_UseMovingImageGradientFilter = false;
  }
  ~RegularizedMetric() override = default;

  /** That is for the wrapped metric to judge. */
  void VerifyDisplacementFieldSizeAndPhysicalSpace() override {}

  void PrintSelf(std::ostream & os, Indent indent) const override
  {
    Superclass::PrintSelf(os, indent);
    os << indent << "Metric: " << (m_Metric ? m_Metric->GetNameOfClass() : "none") << '\n';
    m_Regularizers.Print(os, indent);
  }

private:
  MetricType & Wrapped() const
  {
    if (!m_Metric)
    {
      itkExceptionMacro("There is no metric to regularize. Call SetMetric first.");
    }
    return *m_Metric;
  }

  MetricType & Ready() const
  {
    if (!m_Initialized || m_Metric->GetMovingTransform() != this->m_MovingTransform)
    {
      itkExceptionMacro("Set the metric, both images and the transform, and call Initialize first.");
    }
    return *m_Metric;
  }

  MeasureType AddPenalties(MeasureType value, double * gradient) const
  {
    const brainwarp::ThreadLimit threads(this->GetMaximumNumberOfWorkUnits());
    const brainwarp::Grid domain = brainwarp::GridOf(*this->m_VirtualImage, this->GetVirtualRegion());
    this->m_NumberOfValidPoints = m_Metric->GetNumberOfValidPoints();
    const auto model = brainwarp::Model::Of<ImageDimension>(this->m_MovingTransform);
    this->m_Value = value + m_Regularizers.GetPenalties().Evaluate(*model, domain, gradient);
    return this->m_Value;
  }

  typename MetricType::Pointer m_Metric;
  mutable brainwarp::RegularizerList<ImageDimension> m_Regularizers;
  bool m_Initialized{ false };
};
} // namespace itk

#endif
